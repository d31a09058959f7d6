"""The page's style sheet."""

CSS = """
:root { color-scheme: light; --ink: #1c2430; --soft: #566070; --line: #d9dee4; }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 1.5rem 1rem 3rem; max-width: 62rem; background: #fff; color: var(--ink);
  font: 16px/1.5 system-ui, -apple-system, "Segoe UI", Roboto, Arial, sans-serif;
  -webkit-text-size-adjust: 100%; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 1.8rem; line-height: 1.2; }
h2 { margin: 2.2rem 0 .6rem; padding-bottom: .2rem; border-bottom: 2px solid var(--ink); font-size: 1.3rem; }
h3 { margin: 1.6rem 0 .2rem; font-size: 1.05rem; }
p, ul { margin: .3rem 0 .6rem; max-width: 50rem; }
ul { padding-left: 1.2rem; }
li { margin: .2rem 0; }
a { color: #0b62a4; }
header p, .table p, figcaption p { color: var(--soft); }
.table p, figcaption p { font-size: .92rem; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; margin-top: 1rem; }
#verdict { margin-top: 1rem; padding: .8rem 1rem; border-left: 5px solid #1b7f5c; background: #f0f8f4;
  font-size: .92rem; }
#verdict.quick { border-color: #b7791f; background: #fdf6e7; }
#verdict h2 { margin: 0; border: 0; font-size: 1.2rem; }
#verdict h3 { margin-top: .6rem; font-size: .92rem; }
#verdict p, #verdict ul { max-width: none; }
.lead ul { padding: 0; list-style: none; }
.lead li { margin: .45rem 0; }
.lead li:first-child { margin-top: 1rem; font-size: 1.25rem; font-weight: 600; line-height: 1.3; }
.wordy li:first-child { font-size: 1.05rem; }
.warning { margin-top: 1rem; padding: .1rem 1rem .3rem; border-left: 5px solid #b3261e; background: #fdf0ee; }
.warning h3 { margin-top: .6rem; }
.quoted ul { padding: 0; list-style: none; color: var(--soft); font-size: .92rem; }
.quoted li { padding-left: .7rem; border-left: 3px solid var(--line); font-style: italic; overflow: hidden; }
.many ul { max-height: 20rem; overflow: auto; }
li { unicode-bidi: isolate; }
footer { margin-top: 2rem; border-top: 1px solid var(--line); font-size: .8rem; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem; margin: .6rem 0 0; }
dt { color: var(--soft); }
dd { margin: 0; }
#verdict dd { font: .8rem/1.7 ui-monospace, Menlo, Consolas, monospace; }
h3 span { margin-left: .3rem; padding: .1rem .5rem; border: 1px solid; border-radius: 1rem;
  font-size: .72rem; font-weight: 500; vertical-align: middle; white-space: nowrap; }
.confirmatory { color: #0b62a4; background: #e8f2fa; }
.descriptive { color: var(--soft); }
.scroll { width: fit-content; max-width: 100%; overflow: auto;
  background: linear-gradient(to left, #fff 50%, #fff0) right / 40px 100% no-repeat local,
    linear-gradient(to left, #0004, #0000) right / 12px 100% no-repeat scroll; }
#rules .scroll, #ladder .scroll { max-height: 28rem; }
.long { max-height: 28rem; border-bottom: 1px solid var(--line); }
table { border-spacing: 0; font-size: .85rem; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .25rem .55rem; border-bottom: 1px solid var(--line); text-align: left; }
th { border-bottom-color: var(--ink); vertical-align: bottom; line-height: 1.25; }
.long th { position: sticky; top: 0; background: #fff; }
td { white-space: nowrap; vertical-align: top; unicode-bidi: isolate; }
.n { text-align: right; }
.w { min-width: 14rem; white-space: normal; overflow-wrap: anywhere; }
.table .source { font-size: .72rem; }
figure { margin: 0; }
img { display: block; width: 100%; max-width: 40rem; height: auto; }
@media (max-width: 36rem) {
  body { padding: 1rem .7rem; font-size: 15px; }
  #verdict dl { grid-template-columns: 1fr; }
  th, td { padding: .25rem .4rem; }
  #overload td:not(.n) { min-width: 0; white-space: normal; overflow-wrap: normal; }
  #overload td:first-child { min-width: 8rem; }
  #rules td { min-width: 4.5rem; white-space: normal; overflow-wrap: anywhere; }
  #moves td:not(.n), #placement td { min-width: 4.5rem; white-space: normal; overflow-wrap: anywhere; }
  #hosts tr > :first-child, #limits tr > :first-child { position: sticky; left: 0; background: #fff; }
  #hosts th:first-child, #limits th:first-child { z-index: 1; }
  #hosts td:first-child, #limits td:first-child { min-width: 5rem; max-width: 9rem; white-space: normal;
    overflow-wrap: anywhere; }
}
@page { margin: 15mm; }
@media print {
  html { font-size: 12.5px; }
  body { max-width: none; padding: 0; font-size: 1rem; }
  nav { display: none; }
  .scroll, .many ul { max-height: none !important; overflow: visible; background: none; border: 0; }
  table { font-size: .78rem; }
  th, td { padding: .15rem .35rem; }
  td:not(.n) { white-space: normal; overflow-wrap: break-word; }
  .long th { position: static; }
  h2, h3, h3 + p { break-after: avoid; }
  .source { break-before: avoid; }
  figure, p, tr, .scroll:not(.long) { break-inside: avoid; }
  #paper .scroll { break-inside: auto; }
  img { max-width: 125mm; }
}
"""
