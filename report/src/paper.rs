//! Each comparison as a table for a paper.

use std::io::{Result, Write};

use crate::Document;
use crate::comparison::Comparison;
use crate::table::printable;

fn escaped(text: &str) -> String {
    let of_character = |character: char| match character {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{character}"),
        // A bracket or a star that starts a row would belong to the command before it, and two hyphens would join.
        '[' | ']' | '*' | '-' => format!("{{{character}}}"),
        '\\' => r"\textbackslash{}".into(),
        '~' => r"\textasciitilde{}".into(),
        '^' => r"\textasciicircum{}".into(),
        '<' => r"\textless{}".into(),
        '>' => r"\textgreater{}".into(),
        '|' => r"\textbar{}".into(),
        '±' => r"$\pm$".into(),
        _ => character.into(),
    };
    let text: String = printable(text).chars().map(of_character).collect();
    text.replace("{-}{-}", "-{}-").replace("{-}", "-")
}

fn row(cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cell = |(column, text): (usize, String)| match text.strip_prefix('-') {
        Some(rest) if column > 0 && !rest.is_empty() => format!("$-${rest}"),
        _ => text,
    };
    let cells: Vec<String> =
        cells.into_iter().map(|text| escaped(text.as_ref())).enumerate().map(cell).collect();
    cells.join(" & ") + r" \\"
}

impl Document {
    /// The tables need the package booktabs.
    pub fn write_latex(&self, out: &mut dyn Write) -> Result<()> {
        writeln!(out, r"% Needs \usepackage{{booktabs}}.")?;
        self.warnings.iter().try_for_each(|warning| writeln!(out, "% Warning: {}", printable(warning)))?;
        for comparison in Comparison::of_results(&self.sessions) {
            let (header, rows) = comparison.table();
            let caption = format!(
                "{}. Intervals are 95% over traces, and differences are paired by trace.",
                comparison.title()
            );
            writeln!(
                out,
                "\n\\begin{{table*}}\n\\centering\\scriptsize\n\\caption{{{}}}",
                escaped(&caption)
            )?;
            writeln!(out, "\\begin{{tabular}}{{l{}}}\n\\toprule", "r".repeat(header.len() - 1))?;
            writeln!(out, "{}\n\\midrule", row(header))?;
            rows.into_iter().try_for_each(|cells| writeln!(out, "{}", row(cells)))?;
            writeln!(out, "\\bottomrule\n\\end{{tabular}}\n\\end{{table*}}")?;
        }
        Ok(())
    }
}
