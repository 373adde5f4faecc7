//! Features in combination, through case files: wrong answers lie where two of them meet.
//!
//! Each seed draws a bar of two layers, a problem, an element, a back end, supports, loads, contrasts,
//! offsets and units. Its solution lies in the element's space, or its eigenvalues come from a dense
//! solve, and every number of the report is compared. `COMBINATIONS=1000..2000` runs other seeds.

mod bar;
mod conditions;
mod dice;
mod edges;
mod expected;
mod keys;
mod layered;
mod materials;
mod modes;
mod polynomial;

use crate::common::Desk;
use bar::Bar;
use dice::Dice;
use expected::Expected;

/// A case file's text, and all that its report must say.
struct Trial {
    case: String,
    expected: Expected,
    /// Whether the program may say that double precision does not suffice.
    is_ill_conditioned: bool,
}

/// The lines that every case starts with. Returns the count of its cells too.
fn preamble(bar: &Bar, refine: usize, dice: &mut Dice) -> (String, usize) {
    let geometry = if bar.is_curved { "curved" } else { "straight" };
    let operator = if dice.chance(0.3) { "operator = 'sparse'\n" } else { "" };
    let text = format!("mesh = 'bar.msh'\ngeometry = '{geometry}'\nrefine = {refine}\n{operator}");
    (text, bar.cell_count() << (bar.dim * refine))
}

fn run(draw: fn(&Desk, &mut Dice) -> Trial, usual: std::ops::Range<u64>) {
    let chosen = std::env::var("COMBINATIONS").ok().map(|range| {
        let (first, end) = range.split_once("..").expect("a range of seeds, such as 0..100");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let mut failures = Vec::new();
    for seed in chosen.unwrap_or(usual) {
        let desk = Desk::new();
        let Trial { case, expected, is_ill_conditioned } = draw(&desk, &mut Dice::new(seed));
        let (status, report, message) =
            desk.write("case.toml", &case).run("solve case.toml --json --threads 1");
        let faults = match status {
            0 => expected.faults(&serde_json::from_str(&report).unwrap()),
            1 if is_ill_conditioned && message.contains("too ill-conditioned") => Vec::new(),
            _ => vec![format!("exit {status}: {message}")],
        };
        if !faults.is_empty() {
            let folder = desk.keep();
            eprintln!(
                "seed {seed}, in {}: {}",
                folder.display(),
                faults[..faults.len().min(4)].join("\n  ")
            );
            failures.push(seed);
        }
    }
    assert!(failures.is_empty(), "the seeds {failures:?} fail");
}

#[test]
fn diffusion_reports_its_exact_solution() {
    run(|desk, dice| layered::draw(materials::Physics::Diffusion, desk, dice), 0..60);
}

#[test]
fn solids_report_their_exact_solution() {
    run(|desk, dice| layered::draw(materials::Physics::Elasticity, desk, dice), 0..60);
}

#[test]
fn piezoelectric_bodies_report_their_exact_solution() {
    run(|desk, dice| layered::draw(materials::Physics::Piezo, desk, dice), 0..20);
}

#[test]
fn flows_report_their_exact_solution() {
    run(|desk, dice| layered::draw(materials::Physics::Stokes, desk, dice), 0..30);
}

#[test]
fn edge_elements_report_their_exact_solution() {
    run(edges::draw, 0..20);
}

#[test]
fn modes_are_those_of_a_dense_solve() {
    run(modes::draw, 0..30);
}
