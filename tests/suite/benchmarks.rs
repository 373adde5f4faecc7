//! The standard benchmarks in `examples/benchmarks`, and what the command line shows of them.

use crate::common::{Desk, assert_near};

fn case(name: &str) -> String {
    format!(
        "solve {}",
        std::fs::canonicalize(format!("examples/benchmarks/{name}.toml")).unwrap().display()
    )
}

#[test]
fn the_benchmarks_have_their_known_values() {
    let (desk, table) =
        (Desk::new(), std::fs::read_to_string("examples/benchmarks/expected.csv").unwrap());
    let rows: Vec<Vec<_>> = table.lines().skip(1).map(|line| line.split(',').collect()).collect();
    for rows in rows.chunk_by(|a, b| a[0] == b[0]) {
        let report = desk.json(&case(rows[0][0]));
        assert!(report["operator"] == "stencil" && report["warnings"][0].is_null(), "{report}");
        for row in rows {
            let found = row[1]
                .split('.')
                .fold(&report, |value, key| match (key.parse::<isize>(), value.as_array()) {
                    (Ok(index), Some(list)) => {
                        &list[index.rem_euclid(list.len() as isize) as usize]
                    }
                    _ => &value[key],
                })
                .as_f64();
            assert_near(
                found.unwrap_or_else(|| panic!("{row:?}")),
                row[2].parse().unwrap(),
                row[3].parse().unwrap(),
            );
        }
    }
}

#[test]
fn the_summary_leads_with_the_answers_and_any_field_is_drawn() {
    let (desk, bimetal) = (Desk::new(), case("bimetal"));
    let (_, summary, _) =
        desk.run(&format!("{bimetal} --plot a.png --field stress_xx --deform auto"));
    let places = ["max_von_mises", "probe \"tip\"", "force", "unknowns", "the work of"]
        .map(|words| summary.find(words).unwrap());
    assert!(places.is_sorted(), "{summary}");
    assert_eq!(desk.run(&format!("{bimetal} --plot b.png --field stress_xx")).0, 0);
    assert_ne!(
        std::fs::read(desk.path("a.png")).unwrap(),
        std::fs::read(desk.path("b.png")).unwrap()
    );
    for (flags, words) in [
        ("--field vonmises", "did you mean \"von_mises\""),
        ("--deform much", "neither a number nor auto"),
    ] {
        let (status, _, message) = desk.run(&format!("{bimetal} --plot c.png {flags}"));
        assert!(status == 2 && message.contains(words), "{message}");
    }
}

#[test]
fn usual_words_get_the_right_key_as_their_hint() {
    let (desk, solid) = (Desk::new(), "problem = 'elasticity'\n");
    for (problem, line, words) in [
        ("", "region.domain.conductivity = 1", "did you mean \"diffusion\""),
        ("", "boundary.left.temperature = 1", "did you mean \"value\""),
        ("", "region.domain.young = 1", "a key of problem = \"elasticity\""),
        ("", "region.domain.value = 1", "belongs in a [boundary] table"),
        ("", "boundary.left.jump = 1", "jump needs periodic"),
        ("", "plane = 'stress'", "only elasticity"),
        (solid, "region.domain.E = 1", "did you mean \"young\""),
        (solid, "region.domain.nu = 0.3", "did you mean \"poisson_ratio\""),
        (solid, "boundary.left.force = [1, 0]", "did you mean \"traction\" (a force per area)"),
    ] {
        desk.write("a.toml", format!("mesh = 'square'\n{problem}{line}"))
            .assert_refused("solve a.toml", words);
    }
}
