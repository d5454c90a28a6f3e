"""A whole HTML page, which needs no other file."""

from html import escape

# Nothing scrolls sideways, since on paper whatever has to be scrolled to is lost. Text wraps instead.
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:62rem;margin:1.5rem auto;
 padding:0 1rem;overflow-wrap:anywhere}
h1{font-size:1.45em;line-height:1.2;margin:0 0 .6em}
h2{font-size:1.15em;margin:1.5em 0 .5em;border-bottom:1px solid #ccc}
h3{font-size:1em;margin:1.2em 0 .3em}
p{margin:.5em 0}
.finding{border-left:4px solid #0072b2;padding:0 .8em;margin:.8em 0}
.finding p{margin:.2em 0}
.sentence{font-size:1.1em}
.question{font-weight:bold}
.warning{background:#fff4e0;border-left:4px solid #e69f00;padding:.3em .8em}
.tests,.remark,.key,figcaption{color:#555;font-size:.92em}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
td,th{padding:.12em .45em;text-align:right;vertical-align:top}
thead th{vertical-align:bottom;border-bottom:1px solid #888}
td+td,th+th,.facts th,.key th{overflow-wrap:normal}
td[data-column=""]{text-align:left;padding-left:1.2em}
td span,th span{display:inline-block}
.wide{width:100%}
.results td:first-child{min-width:7em}
.wide td:first-child:not([colspan]){min-width:9.5em;max-width:15em}
.kind th{background:#eef2f6}
.key{margin:.5em 0}
.facts th,.key th{white-space:nowrap;padding-left:0}
figure{margin:.6em 0;text-align:center}
img{max-width:100%;vertical-align:top}
figure img{width:calc(1.45*var(--width))}
.pair{display:flex;gap:3%}
.pair>*{flex:0 1 48.5%;min-width:0}
.pair table{width:100%}
summary{margin:1.2em 0 .5em;border-bottom:1px solid #ccc;cursor:pointer}
summary h2{display:inline;border:0}
@media screen{details:not([open])+.folded{display:none}}
"""

# Each row of a wide table becomes a short list, with a line for each column.
_PHONE = """
@media screen and (max-width:44rem){
 body{font-size:14px;padding:0 .7rem;margin:.8rem auto}
 .pair{display:block}
 .wide{font-size:.93em}
 .wide,.wide tbody,.wide tr,.wide th,.wide td{display:block}
 .wide thead{display:none}
 .wide tr{padding:.25em 0}
 .wide td:first-child:not([colspan]){max-width:none;font-weight:600}
 .wide td[data-column]{padding-left:1em;display:flow-root}
 .wide td[data-column]:empty{display:none}
 .wide td[data-column]::before{content:attr(data-column);float:left;padding-right:.5em;color:#555;text-align:left}
}
"""

# A table breaks between its rows. Were it kept whole, a long one would leave the page before it nearly empty.
_PAPER = """
@page{margin:14mm}
@media print{
 body{font-size:9pt;line-height:1.3;max-width:none;margin:0;padding:0}
 tr,figure,.finding,.warning,.pair,.facts,.key,details,li{break-inside:avoid}
 h1,h2,h3,details,.kind{break-after:avoid}
 .ending,.ending details,li:nth-last-child(-n+6),tr.remark,.indented,tr:last-child{break-before:avoid}
 .methods{widows:8}
 img{max-height:240mm;object-fit:contain}
 figure img{width:var(--width);max-height:115mm}
 summary{list-style:none}
 .results,.pair table{font-size:8pt}
 thead span{display:block}
 .kind th{print-color-adjust:exact}
}
"""


def page(title: str, body: str) -> str:
    """The page in ASCII. ``title`` is plain text, and becomes its heading too; ``body`` is HTML."""
    text = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}{_PHONE}{_PAPER}</style></head>\n'
        f"<body><h1>{escape(title)}</h1>\n{body}\n</body></html>\n"
    )
    return text.encode("ascii", "xmlcharrefreplace").decode()
