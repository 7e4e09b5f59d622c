// The page's style sheet. Done is blue and failed is red, which most people with colour blindness can tell apart.

export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --text: #1b2230; --dim: #5d6778; --line: #e2e5eb; --track: #eef0f4;
  --done: #4580dd; --failed: #d93a35; --good: #17753f; --warning: #8a5a00;
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, 'DejaVu Sans Mono', monospace;
  --left: 76px; --right: 170px;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #181c25; --text: #e4e8ef; --dim: #97a1b2; --line: #2a303c; --track: #212631;
    --done: #548be0; --failed: #f76d64; --good: #56c787; --warning: #e5b454;
  }
}
* { box-sizing: border-box; print-color-adjust: exact; }
[hidden] { display: none !important; }
body { margin: 0; background: var(--page); color: var(--text); font: 14px/1.45 system-ui, 'Helvetica Neue', Arial, sans-serif; }
main { max-width: 1160px; margin: auto; padding: 28px 24px; font-variant-numeric: tabular-nums; overflow-wrap: anywhere; }
main.hosts { --left: 190px; }
h1, h2, p, dl, dd, pre { margin: 0; }
h1 { font-size: 24px; }
h2 { font-size: 16px; }
b { color: var(--failed); font-weight: 500; white-space: nowrap; }
em { color: var(--dim); }
code, pre, .error, .text, .cause td:nth-child(2), .cause td:nth-child(3) { font: 12.5px/1.55 var(--mono); white-space: pre-wrap; }
code, .error, .name, h1 { unicode-bidi: isolate; }
summary, button { cursor: pointer; }
section, .tiles > div { background: var(--card); border: 1px solid var(--line); border-radius: 10px; }
section { margin-top: 16px; padding: 16px 20px; }
footer { margin-top: 16px; }
i.done, rect.done { background: var(--done); fill: var(--done); }
i.failed, rect.failed { background: var(--failed); fill: var(--failed); }
i.left { background: color-mix(in srgb, var(--dim) 30%, transparent); }
.note, dt, th, .aside, output, .owner { color: var(--dim); font-size: 13px; font-weight: 400; }
.notice { margin-top: 10px; padding: 8px 12px; border-radius: 6px; font-size: 13px; background: color-mix(in srgb, #e5b454 17%, transparent); }

.title { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 12px; margin-bottom: 4px; }
.state { padding: 2px 10px; border-radius: 12px; font-size: 13px; font-weight: 600; color: var(--good); background: color-mix(in srgb, currentColor 14%, transparent); }
.state.stopped, .state.finished.with-failures { color: var(--warning); }
.state.running { color: var(--done); }
nav { display: flex; flex-wrap: wrap; gap: 2px 16px; margin-left: auto; font-size: 13px; }
nav a { color: var(--dim); text-underline-offset: 3px; }
.notice code { white-space: nowrap; }
.owner code { color: var(--text); }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 12px; margin-top: 16px; }
.tiles > div { padding: 12px 16px; }
.tiles dt + dd { font-size: 24px; font-weight: 600; line-height: 1.3; }
.bad dt + dd { color: var(--failed); }
.progress { display: flex; gap: 2px; height: 8px; margin-top: 12px; border-radius: 4px; overflow: hidden; }
.progress i { min-width: 4px; }
.figures { display: flex; flex-wrap: wrap; gap: 8px 36px; margin-top: 12px; }
.figures dd { font-size: 16px; font-weight: 600; }

.chart { position: relative; margin-top: 20px; }
.plot, .ticks { position: relative; margin: 0 var(--right) 0 var(--left); }
.plot { height: 150px; }
.plot svg { position: absolute; width: 100%; height: 100%; overflow: visible; }
.grid { position: absolute; width: 100%; border-top: 1px solid var(--line); }
.grid span { position: absolute; right: calc(100% + 8px); top: -9px; }
.grid span, .ticks, .legend, .name, .count { color: var(--dim); font-size: 12px; white-space: nowrap; }
.hover { fill: transparent; }
g:hover .hover { fill: var(--line); }
.ticks { height: 22px; }
.ticks.dated { height: 36px; }
.ticks span { position: absolute; padding: 5px 0 0 4px; line-height: 15px; background: linear-gradient(var(--dim), var(--dim)) 0 0 / 1px 8px no-repeat; }
.narrow { display: none; }
.legend { position: absolute; top: -9px; left: calc(100% - var(--right) + 14px); display: flex; gap: 14px; }
.legend i { display: inline-block; width: 9px; height: 9px; margin-right: 5px; border-radius: 2px; }
.cut { position: absolute; top: 0; bottom: 0; background: repeating-linear-gradient(135deg, var(--card) 0 4px, color-mix(in srgb, var(--dim) 40%, var(--card)) 4px 5.5px); }

.timeline { margin-top: 14px; max-height: 720px; overflow-y: auto; }
.rows { position: relative; }
.row { display: grid; grid-template-columns: var(--left) minmax(0, 1fr) var(--right); align-items: center; padding: 2px 0; }
.row svg { width: 100%; height: 20px; background: var(--track); }
.row rect:hover { opacity: .6; }
.name { padding-right: 8px; text-align: right; white-space: normal; line-height: 1.2; }
.count { padding-left: 14px; white-space: normal; }
summary .name { color: var(--text); text-align: left; }
summary .name::before, .number::before { content: '▸'; float: left; width: 14px; color: var(--dim); }
[open] > summary .name::before, [open] > summary .number::before { content: '▾'; }
.rows details[open] { padding-bottom: 8px; }
.cuts { position: absolute; inset: 0 var(--right) 0 var(--left); pointer-events: none; }
.axis { position: sticky; bottom: 0; background: var(--card); }
.load { stroke: var(--done); stroke-width: .66; transform: translateY(-.17px); }
.failures { stroke: var(--failed); stroke-width: .28; transform: translateY(.36px); }
.shade1 { opacity: .25; } .shade2 { opacity: .42; } .shade3 { opacity: .6; } .shade4 { opacity: .8; }
.failures.shade1 { opacity: .45; } .failures.shade2 { opacity: .6; } .failures.shade3 { opacity: .75; } .failures.shade4 { opacity: .9; }

table { width: 100%; margin-top: 8px; border-collapse: collapse; table-layout: fixed; }
th, td { padding: 5px 14px 5px 0; text-align: left; vertical-align: baseline; overflow: hidden; }
td { border-top: 1px solid var(--line); }
.id, .cause td:first-child { width: 90px; text-align: right; font-size: 13px; color: var(--dim); }
th.length, th.date { width: 160px; }
th.worker { width: 70px; }
main.hosts th.worker { width: 220px; }
.cause th:last-child, .cause td:last-child { width: 250px; }
.length i, .share i { display: block; min-width: 2px; height: 3px; border-radius: 2px; }

.search { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 14px; margin-top: 12px; }
input, button { font: inherit; color: inherit; background: var(--page); border: 1px solid var(--line); border-radius: 6px; }
input { flex: 0 1 440px; min-width: 0; padding: 7px 10px; }
button { margin: 4px 0 0 90px; padding: 3px 10px; font-size: 13px; }
.cause, .rarer { margin-top: 10px; }
.cause > summary { display: grid; grid-template-columns: 90px minmax(0, 1fr) 80px; align-items: baseline; padding: 7px 12px 7px 0; border-radius: 6px; background: var(--track); }
.number { padding: 0 14px 0 8px; text-align: right; font-weight: 600; color: var(--failed); white-space: nowrap; }
.error { font-weight: 600; }
.share { padding-left: 14px; font-size: 12px; color: var(--dim); }
.cause table { margin-top: 2px; }
.cause td:last-child { font-size: 12px; color: var(--dim); padding-right: 0; }
.cause > .note, .detail { margin: 6px 0 0 90px; }
.detail summary { font-size: 13px; color: var(--dim); }
pre { margin-top: 4px; padding: 10px 12px; border-radius: 6px; background: var(--page); }
@media print { .timeline { max-height: none; } .search, button, nav { display: none; } }

@media (max-width: 860px) {
  main, main.hosts { --left: 52px; --right: 0px; padding: 16px 12px; }
  section { padding: 14px; }
  nav { width: 100%; margin: 4px 0; }
  .wide, thead { display: none; }
  .narrow { display: block; }
  .legend { position: static; margin: 4px 0 0 var(--left); }
  .timeline { --left: 0px; }
  .row { grid-template-columns: minmax(0, 1fr) auto; }
  .row svg { grid-area: 2 / 1 / 3 / 3; }
  .name { text-align: left; }
  .name, .count { position: relative; z-index: 1; }
  .axis { z-index: 2; }
  table, tbody { display: block; }
  tr { display: flex; flex-wrap: wrap; gap: 0 12px; padding: 6px 0; border-top: 1px solid var(--line); }
  tr:first-child { border: 0; }
  td, .id, .cause td:first-child, .cause td:last-child { width: auto; padding: 0; border: 0; text-align: left; }
  td:first-child::before { content: 'Job '; }
  .text, .cause td:nth-child(2), .cause td:nth-child(3) { order: 1; width: 100%; }
  .cause td:nth-child(3) { color: var(--failed); }
  .length i { display: none; }
  .cause > summary { grid-template-columns: auto minmax(0, 1fr); }
  .number { display: flex; }
  .share { display: none; }
  button, .cause > .note, .detail { margin-left: 0; }
  input { flex-grow: 1; font-size: 16px; }
}
`;
