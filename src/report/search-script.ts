// The page's only script, which runs in the browser. It searches the failures. The only HTML that it parses is
// rows that `markup` has escaped.

export const ROWS_AT_FIRST = 3;

export const SEARCH_SCRIPT = `
const search = document.querySelector('.search');
const [input, output] = search.children;
const rarer = document.querySelector('.rarer');
const format = (count) => count.toLocaleString('en');
const textOf = (element) => element.textContent.toLowerCase();

const causes = [...document.querySelectorAll('.cause')].map((element) => {
  const [body, button, rest] = ['tbody', 'button', 'noscript'].map((name) => element.querySelector(name));
  return { element, body, button, rest, title: textOf(element.querySelector('.error')), wasOpen: element.open };
});

function rowsOf(cause) {
  if (cause.rows) return cause.rows;
  const template = document.createElement('template');
  template.innerHTML = cause.rest.textContent;
  return (cause.rows = [...cause.body.rows, ...template.content.querySelectorAll('tr')]);
}

function offerMore({ button }, left) {
  button.hidden = left === 0;
  button.textContent = left > 100 ? 'Show 100 more (' + format(left) + ' left)' : 'Show ' + left + ' more';
}

function show(cause, count) {
  const rows = cause.matches ?? rowsOf(cause);
  cause.body.replaceChildren(...rows.slice(0, count));
  offerMore(cause, Math.max(0, rows.length - count));
}

function filter() {
  const words = input.value.toLowerCase().split(/\\s+/).filter(Boolean);
  let [jobs, found] = [0, 0];
  for (const cause of causes) {
    cause.texts ??= rowsOf(cause).map((row) => [...row.cells].map(textOf).join(' '));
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
  offerMore(cause, Number(cause.rest.dataset.rows));
  cause.button.addEventListener('click', () => show(cause, cause.body.rows.length + 100));
}
input.addEventListener('input', filter);
search.hidden = false;
`;
