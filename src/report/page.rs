//! One HTML page that needs nothing else. All text is escaped on its way in.

use crate::base::error::Result;
use crate::base::files;
use crate::base::text::markup_text;
use std::path::{Path, PathBuf};

const STYLE: &str = "\
body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:1180px;margin:2rem auto;padding:0 1.2rem}\
h1{font-size:1.6rem;margin-bottom:.3rem}h2{font-size:1.15rem;margin:2rem 0 .6rem;border-bottom:1px solid #ddd}p{max-width:52rem}\
.plots{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(460px,100%),1fr));gap:1.2rem}\
figure{margin:0;break-inside:avoid}svg{width:100%;height:auto}figcaption{color:#555;font-size:.87rem;padding:0 1.5rem}\
.table{overflow-x:auto;margin:1rem 0}table{border-collapse:collapse;font-variant-numeric:tabular-nums}\
th,td{text-align:left;vertical-align:top;padding:.25rem 1.1rem .25rem 0;border-bottom:1px solid #eee}th{font-weight:600}\
.figures{border-top:2px solid #222;border-bottom:2px solid #222}.figures thead th{border-bottom:1px solid #222}\
.figures [align=right]{text-align:right}.figures td[align=right]{white-space:nowrap}.remark{color:#555;font-size:.87rem;margin:.3rem 0}\
@page{margin:18mm}@media print{body{font-size:9.5pt;margin:0;padding:0;max-width:none}h1,h2{break-after:avoid}\
section,tr{break-inside:avoid}.table{overflow:visible;break-inside:avoid}th,td{padding-right:.6rem}.figures td[align=right]{white-space:normal}\
.plots{display:block}figure{max-width:110mm}.remark,figcaption{font-size:8.5pt}}";

pub(crate) struct Page {
    title: String,
    body: String,
    /// Figures of the section that is open.
    row: String,
    plots: Vec<(String, String)>,
}

/// Escaped text, in which what stands between two backticks is code.
fn prose(text: &str) -> String {
    let mut html = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('`')
        && let Some((code, after)) = after.split_once('`')
    {
        html += &format!("{}<code>{}</code>", markup_text(before), markup_text(code));
        rest = after;
    }
    html + &markup_text(rest)
}

impl Page {
    pub(crate) fn new(title: &str) -> Self {
        Self { title: markup_text(title), body: String::new(), row: String::new(), plots: Vec::new() }
    }

    fn append(&mut self, html: &str) {
        if !self.row.is_empty() {
            self.body += &format!("<div class=\"plots\">\n{}</div>\n", std::mem::take(&mut self.row));
        }
        self.body += html;
    }

    pub(crate) fn heading(&mut self, text: &str) {
        self.append(&format!("<h2>{}</h2>\n", markup_text(text)));
    }

    pub(crate) fn paragraph(&mut self, text: &str) {
        self.append(&format!("<p>{}</p>\n", prose(text)));
    }

    /// Small print.
    pub(crate) fn remark(&mut self, text: &str) {
        self.append(&format!("<p class=\"remark\">{}</p>\n", prose(text)));
    }

    /// What `fill` adds under a heading stays on one sheet of paper if it can.
    pub(crate) fn section(&mut self, heading: &str, fill: impl FnOnce(&mut Self)) {
        self.append("<section>\n");
        self.heading(heading);
        fill(self);
        self.append("</section>\n");
    }

    /// A table as a paper prints it, the header first. Its figures stand to the right by an attribute, which a word processor keeps.
    pub(crate) fn figures(&mut self, rows: &[Vec<String>]) {
        let row = |cells: &Vec<String>, tag: &str| {
            let cell = |(place, text): (usize, &String)| {
                format!("<{tag} align=\"{}\">{}</{tag}>", if place == 0 { "left" } else { "right" }, markup_text(text))
            };
            format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
        };
        let Some((header, body)) = rows.split_first() else { return };
        let (header, body) = (row(header, "th"), body.iter().map(|cells| row(cells, "td")).collect::<String>());
        self.append(&format!("<div class=\"table\"><table class=\"figures\">\n<thead>{header}</thead>\n<tbody>\n{body}</tbody></table></div>\n"));
    }

    /// With no `header`, the first cell of each row is its heading, and the others are prose.
    pub(crate) fn table(&mut self, header: &[String], rows: impl IntoIterator<Item = Vec<String>>) {
        let row = |cells: &[String], headings: usize| {
            let markup = if header.is_empty() { prose } else { markup_text };
            let cell = |(place, text): (usize, &String)| {
                format!("<{0}>{1}</{0}>", if place < headings { "th" } else { "td" }, markup(text))
            };
            format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
        };
        let top = if header.is_empty() { String::new() } else { row(header, usize::MAX) };
        let rest: String = rows.into_iter().map(|cells| row(&cells, usize::from(header.is_empty()))).collect();
        self.append(&format!("<div class=\"table\"><table>\n{top}{rest}</table></div>\n"));
    }

    /// Adds a plot, if there is one, which is also written as `plots/NAME.svg`.
    pub(crate) fn figure(&mut self, name: &str, svg: Option<String>, caption: &str) {
        if let Some(svg) = svg {
            self.row += &format!("<figure>{svg}<figcaption>{}</figcaption></figure>\n", markup_text(caption));
            self.plots.push((format!("{name}.svg"), svg));
        }
    }

    /// Writes `report.html` and the plots, and returns the page's path.
    pub(crate) fn write(mut self, folder: &Path) -> Result<PathBuf> {
        self.append("");
        self.plots.iter().try_for_each(|(name, svg)| files::write(&folder.join("plots").join(name), svg))?;
        let Self { title, body, .. } = self;
        let page = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n{body}</body>\n</html>\n"
        );
        let path = folder.join("report.html");
        files::write(&path, &page).map(|()| path)
    }
}
