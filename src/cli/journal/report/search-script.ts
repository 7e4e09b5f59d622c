// The page's only script, which runs in the browser. It searches the failures by hiding rows, and writes no HTML.

export const ROWS_AT_FIRST = 3;

export const SEARCH_SCRIPT = `
const search = document.querySelector('.search');
const [input, output] = search.children;
const rarer = document.querySelector('.rarer');
const format = (count) => count.toLocaleString('en');
const textOf = (element) => element.textContent.toLowerCase();

const causes = [...document.querySelectorAll('.cause')].map((element) => {
  const rows = [...element.querySelector('tbody').children];
  const [title, button] = [textOf(element.querySelector('.error')), element.querySelector('button')];
  const visible = rows.slice(0, ${ROWS_AT_FIRST});
  return { element, title, button, rows, matches: rows, visible, wasOpen: element.open };
});

function show(cause, count) {
  for (const row of cause.visible) row.hidden = true;
  cause.visible = cause.matches.slice(0, count);
  for (const row of cause.visible) row.hidden = false;
  const left = cause.matches.length - cause.visible.length;
  cause.button.hidden = left === 0;
  cause.button.textContent = left > 100 ? 'Show 100 more (' + format(left) + ' left)' : 'Show ' + left + ' more';
}

function filter() {
  const words = input.value.toLowerCase().split(/\\s+/).filter(Boolean);
  let [jobs, found] = [0, 0];
  for (const cause of causes) {
    cause.texts ??= cause.rows.map((row) => [...row.cells].map(textOf).join(' '));
    const wanted = words.filter((word) => !cause.title.includes(word));
    cause.matches = cause.rows.filter((row, i) => wanted.every((word) => cause.texts[i].includes(word)));
    cause.element.hidden = wanted.length > 0 && cause.matches.length === 0;
    if (!cause.element.hidden) found++;
    cause.element.open = words.length > 0 ? found <= 20 : cause.wasOpen;
    jobs += cause.matches.length;
    show(cause, words.length > 0 ? 10 : ${ROWS_AT_FIRST});
  }
  if (rarer) [rarer.open, rarer.hidden] = [words.length > 0, !rarer.querySelector('.cause:not([hidden])')];
  const leftOut = Number(output.dataset.leftOut);
  const result = jobs === 0 ? 'No job matches' : jobs === 1 ? '1 job matches' : format(jobs) + ' jobs match';
  output.textContent = words.length === 0 ? '' : result + (leftOut > 0 ? '; ' + format(leftOut) + ' not searched' : '');
}

for (const cause of causes) {
  show(cause, ${ROWS_AT_FIRST});
  cause.button.addEventListener('click', () => show(cause, cause.visible.length + 100));
}
input.addEventListener('input', filter);
search.hidden = false;
`;
