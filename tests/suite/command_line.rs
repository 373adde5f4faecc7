//! The program: its reports, its exit statuses and the files that it writes.

use std::fs;

use base64::Engine;
use serde_json::{Value, json};

use crate::common::{Desk, assert_near};
use crate::msh::{Encoding, Msh};

#[test]
fn the_report_has_its_fields_and_flags_override_the_file() {
    let desk = Desk::new();
    let report = desk.json("solve plate2d.msh --refine 3");
    let sizes = [
        "cells",
        "dofs",
        "unknowns",
        "levels",
        "operator",
        "ranks",
        "converged",
        "limited_by_rounding",
    ];
    assert_eq!(
        json!(sizes.map(|key| &report[key])),
        json!([24384, 12460, 11924, 4, "stencil", 1, true, false])
    );
    assert_near(report["energy"].as_f64().unwrap(), 6.336311493959802e-2, 1e-9);
    assert!(
        ["read", "assemble", "setup", "solve", "total"]
            .iter()
            .all(|key| report["seconds"][key].is_f64())
    );

    let report = desk
        .write("c.toml", "mesh = 'cube'\nrefine = 9")
        .json("solve c.toml --refine 1 --operator sparse");
    assert_eq!(json!([report["cells"], report["operator"]]), json!([3072, "sparse"]));
    assert_eq!(fs::read_dir(desk.path("")).unwrap().count(), 2, "a file was written unasked");
}

#[test]
fn no_convergence_exits_one_and_writes_nothing() {
    let desk = Desk::new();
    let (status, out, err) =
        desk.run("solve plate2d.msh --refine 2 --max-iterations 1 --output u.vtu --json");
    let report: Value = serde_json::from_str(&out).unwrap();
    assert!(status == 1 && report["converged"] == false && err.contains("iteration limit"));
    assert!(!desk.path("u.vtu").exists());
}

#[test]
fn bad_usage_exits_two() {
    let desk = Desk::new();
    for (line, words) in [
        ("solve gone.msh", "gone.msh: "),
        ("solve plate2d.msh --refine 40", "plate2d.msh: refining 40 times"),
        ("solve plate2d.msh --threads 0", "threads"),
        ("solve plate2d.msh --tolerance -1e-3", "tolerance"),
        ("solve plate2d.msh --operator spars", "did you mean \"sparse\"?"),
        ("solve plate2d.msh --output u.txt", "must end in .vtu"),
        ("solve gone.msh --output no/folder/u.vtu", "cannot write no/folder/u.vtu"),
        ("mesh plate2d.msh --refine 1 --output plate2d.msh", "would be overwritten"),
        ("solve cube --slice z=0.5", "needs plot"),
        ("solve cube --plot a.png --plot-history a.png", "another file"),
        ("solve", "FILE"),
    ] {
        desk.assert_refused(line, words);
    }
}

/// The bytes of an appended array.
fn array(vtu: &str, name: &str) -> Vec<u8> {
    let after = |text: &'_ str, marker: &str| text.split_once(marker).unwrap().1.to_string();
    let offset = after(&after(vtu, &format!("Name=\"{name}\"")), "offset=\"");
    let data = &after(vtu, "base64\">\n_")[offset.split('"').next().unwrap().parse().unwrap()..];
    let decode = |bytes: usize| {
        base64::prelude::BASE64_STANDARD.decode(&data[..bytes.div_ceil(3) * 4]).unwrap()
    };
    let length = u64::from_ne_bytes(decode(9)[..8].try_into().unwrap());
    decode(8 + length as usize)[8..].into()
}

#[test]
fn the_vtu_holds_the_solution_on_positive_cells() {
    let desk = Desk::new();
    desk.write("c.toml", "mesh = 'cube'\nrefine = 1\n[boundary.'*']\nvalue = 'x + 2 * y - z'");
    for (flags, nodes, cell_type) in
        [("--order 1", 4, 10), ("--order 2", 10, 24), ("--operator sparse", 4, 10)]
    {
        desk.json(&format!("solve c.toml {flags} --output u.vtu"));
        let vtu = fs::read_to_string(desk.path("u.vtu")).unwrap();
        let reals = |name| {
            array(&vtu, name)
                .as_chunks()
                .0
                .iter()
                .map(|&b| f64::from_ne_bytes(b))
                .collect::<Vec<_>>()
        };
        let points: Vec<_> =
            reals("points").chunks(3).map(nalgebra::Vector3::from_row_slice).collect();
        assert!(
            points.iter().zip(reals("u")).all(|(p, u)| (p.x + 2.0 * p.y - p.z - u).abs() < 1e-6)
        );
        assert_eq!(array(&vtu, "types"), [cell_type; 3072]);
        let corners = array(&vtu, "connectivity");
        let corners: Vec<_> =
            corners.as_chunks().0.iter().map(|&b| points[u32::from_ne_bytes(b) as usize]).collect();
        for p in corners.chunks(nodes) {
            assert_near(
                (p[1] - p[0]).cross(&(p[2] - p[0])).dot(&(p[3] - p[0])),
                6.0 / 3072.0,
                1e-12,
            );
            let edges = [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]];
            assert!(p[4..].iter().zip(edges).all(|(middle, [a, b])| middle * 2.0 == p[a] + p[b]));
        }
    }
}

#[test]
fn names_stay_text_in_every_output() {
    let (desk, name) = (Desk::new(), "<a> & \"b\"");
    let mut msh = Msh::square(4, Encoding::Text);
    msh.names[0].2 = name.into();
    desk.write("odd.msh", msh.bytes()).json("solve odd.msh --output u.vtu");
    assert!(
        fs::read_to_string(desk.path("u.vtu"))
            .unwrap()
            .contains("Name=\"&lt;a&gt; &amp; &quot;b&quot;\"")
    );
    assert_eq!(desk.json("mesh odd.msh --refine 1 --output fine.msh")["groups"][0]["name"], name);
    let group = &desk.json("mesh fine.msh")["groups"][0];
    assert_eq!(
        json!([group["name"], group["elements"], group["measure"]]),
        json!(["<a> & 'b'", 12, 0.75])
    );
}

#[test]
fn pictures_show_the_field() {
    let desk = Desk::new();
    desk.write("c.toml", "mesh = 'cube'\nplot = 'u.png'\n[boundary.'*']\nvalue = 'z'");
    for flags in ["--order 2", "--refine 1 --slice y=0.4", "--slice x=1"] {
        desk.json(&format!("solve c.toml {flags}"));
        let file = std::io::Cursor::new(fs::read(desk.path("u.png")).unwrap());
        let mut reader = png::Decoder::new(file).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut bytes).unwrap().width as usize;
        // The colours run from a dark violet at the bottom to yellow at the top.
        let [[_, high_green, high_blue], [_, low_green, low_blue]] =
            [100, 640].map(|y| bytes.as_chunks().0[y * width + 420]);
        assert!(high_green > 150 && high_blue < 100 && low_green < low_blue, "{flags}");
    }
    desk.assert_refused("solve c.toml --slice z=2", "misses the mesh");
    desk.assert_refused("solve c.toml --plot u.jpg", "must end in .png or .svg");
}

#[test]
fn histories_and_uniform_fields_are_drawn() {
    let desk = Desk::new();
    desk.write("c.toml", "mesh = 'plate2d.msh'");
    for problem in ["c.toml", "plate2d.msh", "plate2d.msh --refine 2 --problem biharmonic"] {
        desk.json(&format!("solve {problem} --plot u.svg --plot-history h.svg"));
        let [field, history] =
            ["u.svg", "h.svg"].map(|name| fs::read_to_string(desk.path(name)).unwrap());
        assert!(field.contains("data:image/png") && field.trim_end().ends_with("</svg>"));
        assert!(history.contains("relative residual") && history.contains("<circle"));
    }
}

#[test]
fn verify_and_reproduce_report_their_figures() {
    let desk = Desk::new();
    let step = &desk.json("verify square --theory surface --refine 1 --alpha 0,1,0.5")["steps"][0];
    assert!(step["levels"] == 2 && step["contraction"].as_f64() < step["bound"].as_f64());
    let row = &desk.json("reproduce bonito-pasciak")["rows"][1];
    assert_eq!(
        json!([row["table"], row["n"], row["alpha2"], row["published"]]),
        json!([1, 16, 0.1, 1.167])
    );
    desk.assert_refused(
        "solve cube --problem biharmonic",
        "cube: problem: the biharmonic problem needs a 2D mesh",
    );
}

#[test]
fn an_adaptive_run_reports_its_steps_and_writes_its_indicators() {
    let desk = Desk::new();
    let report = desk.json("solve lshape --adapt 3000 --output u.vtu");
    let last = report["steps"].as_array().unwrap().last().unwrap();
    assert!(last["unknowns"] == report["unknowns"] && last["unknowns"].as_u64() >= Some(3000));
    let indicators = array(&fs::read_to_string(desk.path("u.vtu")).unwrap(), "indicator");
    let squares = indicators.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes).powi(2));
    assert_near(squares.sum::<f64>().sqrt(), last["estimate"].as_f64().unwrap(), 1e-12);

    let step = &desk.json("verify lshape --adapt 100 --smoother jacobi")["steps"][1];
    assert!(step["levels"] == 3 && step["contraction"].as_f64() < step["bound"].as_f64());
    assert!(desk.run("solve lshape --adapt 100 --estimate 1e-6").2.contains("estimate is still"));

    desk.assert_refused("solve lshape --adapt 100 --problem biharmonic", "no error estimator");
}

#[test]
fn quiet_runs_print_nothing_and_completions_know_the_flags() {
    let desk = Desk::new();
    desk.write("floating.toml", "mesh = 'square'\nregion.'*'.source = 1");
    assert!(desk.run("solve floating.toml").2.contains("warning"));
    assert_eq!(desk.run("solve floating.toml --quiet"), (0, String::new(), String::new()));
    assert!(desk.run("completions bash").1.contains("--max-iterations"));
}

#[test]
fn the_tutorials_run_from_the_bundled_examples() {
    let desk = Desk::new();
    desk.json("examples");
    let heat = desk.json("solve examples/tutorial/heat.toml");
    let by_hand = 130.0 / (2f64.ln() / 0.04 + 1.0) * std::f64::consts::TAU;
    assert!((heat["boundaries"]["skin"]["flux"].as_f64().unwrap() / by_hand - 1.0).abs() < 1e-4);
    let strap = desk.json("solve examples/tutorial/strap.toml");
    assert!((strap["boundaries"]["neck"]["force"][0].as_f64().unwrap() + 2500.0).abs() < 1e-2);
    desk.json("examples");
    desk.write("examples/plate.toml", "mine").assert_refused("examples", "plate.toml: exists");
    assert_eq!(fs::read_to_string(desk.path("examples/plate.toml")).unwrap(), "mine");
}

#[test]
fn a_body_is_cut_open_only_if_its_surface_shows_nothing() {
    let desk = Desk::new();
    desk.write("c.toml", "mesh = 'cube'\nboundary.'*'.value = 'x'");
    for (file, is_cut) in [("cube", true), ("c.toml", false)] {
        desk.json(&format!("solve {file} --plot u.svg"));
        assert_eq!(
            fs::read_to_string(desk.path("u.svg")).unwrap().contains("cut open at z = 0.5"),
            is_cut
        );
    }
}

#[test]
fn a_smaller_output_that_cannot_be_had_is_refused() {
    let desk = Desk::new();
    for (flags, words) in [
        ("square --output-part surface", "no surface"),
        ("cube --output-part skin", "whole, surface"),
        ("cube --refine 1 --output-coarsen 2", "more than refine"),
    ] {
        desk.assert_refused(&format!("solve {flags} --output u.vtu"), words);
    }
}
