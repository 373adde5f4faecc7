//! `vcycle reproduce`: a paper's tables, computed beside published.

use std::fmt::Write;

use serde_json::{Map, Value, json};
use vcycle::case::run::Outcome;
use vcycle::saddle::Splitting;
use vcycle::verify::{self, Depth, Row, SaddleRow};

use crate::output::Format;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Paper {
    /// Bulk-surface diffusion: condition numbers
    BonitoPasciak,
    /// The biharmonic problem: contraction numbers and costs
    BrennerGuSung,
    /// Piezoelectric saddle points: iteration counts and times, in kind
    HoppeXuChen,
}

pub fn run(paper: Paper, depth: Depth, format: Format) -> Outcome {
    let spinner = crate::output::spinner("computing the tables");
    let reproduction = match paper {
        Paper::BonitoPasciak => verify::bonito_pasciak(depth),
        Paper::BrennerGuSung => verify::brenner_gu_sung(depth),
        Paper::HoppeXuChen => {
            let rows = verify::hoppe_xu_chen(depth);
            spinner.finish_and_clear();
            return print_saddle_rows(&rows?, format);
        }
    };
    spinner.finish_and_clear();
    let reproduction = reproduction?;

    let mut text = String::new();
    for table in reproduction
        .rows
        .chunk_by(|a, b| a.key("table") == b.key("table") && a.key("table").len() == 1)
    {
        // What all rows share goes in the heading.
        let (shared, varying): (Vec<_>, Vec<_>) = table[0]
            .keys
            .iter()
            .copied()
            .partition(|&(column, value)| table.iter().all(|row| row.key(column) == value));
        let heading: Vec<_> =
            shared.iter().map(|(column, value)| format!("{column} {value}")).collect();
        writeln!(text, "{}", heading.join(", "))?;
        varying.iter().try_for_each(|(column, _)| write!(text, "{column:>10}"))?;
        writeln!(text, "{:>11}{:>11}", "published", "computed")?;
        for row in table {
            varying.iter().try_for_each(|(column, _)| write!(text, "{:>10}", row.key(column)))?;
            let [published, computed] = [row.published, row.computed]
                .map(|x| if x < 1e3 { format!("{x:.3}") } else { format!("{x:.1e}") });
            writeln!(text, "{published:>11}{computed:>11}")?;
        }
        writeln!(text)?;
    }
    text += &reproduction.notes.join("\n");
    let rows: Vec<_> = reproduction.rows.iter().map(as_json).collect();
    format.print(&json!({ "rows": rows, "notes": reproduction.notes }), &text)
}

fn as_json(row: &Row) -> Map<String, Value> {
    let keys = row
        .keys
        .iter()
        .map(|&(column, value)| (column, value.parse().unwrap_or_else(|_| json!(value))));
    let values = [("published", json!(row.published)), ("computed", json!(row.computed))];
    keys.chain(values).map(|(column, value)| (column.into(), value)).collect()
}

fn print_saddle_rows(rows: &[SaddleRow], format: Format) -> Outcome {
    let (mut json, mut text) = (json!({ "notes": verify::HOPPE_XU_CHEN_NOTES }), String::new());
    for (name, splitting) in
        [("rows", Splitting::Triangular), ("diagonal_rows", Splitting::Diagonal)]
    {
        writeln!(
            text,
            "{splitting:?} blocks\npreconditioner    method  level  unknowns  iterations  published   seconds"
        )?;
        let (mut rows, mut listed): (Vec<_>, _) =
            (rows.iter().filter(|row| row.splitting == splitting).collect(), Vec::new());
        rows.sort_by_key(|row| (row.preconditioner != "none", row.preconditioner, row.method));
        for &SaddleRow {
            level,
            unknowns,
            method,
            preconditioner,
            iterations,
            converged,
            published,
            time,
            ..
        } in rows
        {
            let (count, seconds) =
                (format!("{}{iterations}", if converged { "" } else { "> " }), time.as_secs_f64());
            let paper = published.map_or(String::new(), |count| count.to_string());
            writeln!(
                text,
                "{preconditioner:>14} {method:>9} {level:>6} {unknowns:>9} {count:>11} {paper:>10} {seconds:>9.3}"
            )?;
            listed.push(json!({
                "level": level, "unknowns": unknowns, "method": method, "preconditioner": preconditioner,
                "iterations": iterations, "converged": converged, "published": published, "seconds": seconds,
            }));
        }
        json[name] = listed.into();
        text.push('\n');
    }
    format.print(&json, &(text + &verify::HOPPE_XU_CHEN_NOTES.join("\n")))
}
