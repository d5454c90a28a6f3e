"""A whole HTML page, which needs no other file."""

from html import escape

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:62rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.5rem;overflow-wrap:anywhere}h2{font-size:1.15rem;margin-top:2rem;border-bottom:1px solid #ccc}
h3{font-size:1rem;margin-bottom:.2rem}table{border-collapse:collapse;font-variant-numeric:tabular-nums}
td,th{padding:.15rem .6rem;text-align:right;vertical-align:top}.results{width:100%}.kind th{background:#eef2f6}
.results td:first-child{min-width:10rem}.results td+td,.results th+th,
.facts th{white-space:nowrap}.facts td{overflow-wrap:anywhere}.remark td,p.remark{color:#555;font-size:.92em}
.scroll{overflow-x:auto}.warning{background:#fff4e0;border-left:4px solid #e69f00;padding:.4rem .7rem}
img{max-width:100%}.grid{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(26rem,100%),1fr));gap:1rem;align-items:start}
@media print{img,table{break-inside:avoid}}
"""


def page(title: str, body: str) -> str:
    """The page in ASCII. ``title`` is plain text, and becomes its heading too; ``body`` is HTML."""
    text = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style></head>\n'
        f"<body><h1>{escape(title)}</h1>\n{body}\n</body></html>\n"
    )
    return text.encode("ascii", "xmlcharrefreplace").decode()
