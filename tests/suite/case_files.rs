//! Case files as people write and save them.

use crate::common::{Desk, assert_near};

const CASE: &str = r#"mesh = "plate2d.msh"
problem = "diffusion"
refine = 2

[region."*"]
diffusion = 1
source = 1

[region.inclusion]
diffusion = 1000
source = 0

[boundary.left]
value = 0
"#;

/// By scikit-fem.
const ENERGY: f64 = 2.200710237534159;

#[test]
fn encodings_and_line_ends_change_nothing() {
    let desk = Desk::new();
    let windows = format!("\u{feff}# température\n{CASE}").replace('\n', "\r\n");
    let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for bytes in [
        windows.clone().into_bytes(),
        wide(&windows, u16::to_le_bytes),
        wide(&windows, u16::to_be_bytes),
        wide(CASE, u16::to_le_bytes),
        [b"# temp\xe9rature\n", CASE.as_bytes()].concat(),
    ] {
        assert_near(desk.write("case.toml", &bytes).energy("solve case.toml"), ENERGY, 1e-9);
        assert_near(desk.write("case.txt", &bytes).energy("solve case.txt"), ENERGY, 1e-9);
    }
}

#[test]
fn other_spellings_mean_the_same() {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("in")).unwrap();
    std::fs::copy(desk.path("plate2d.msh"), desk.path("in/new é.msh")).unwrap();
    for (from, to) in [
        ("\"plate2d.msh\"", r#""in\new é.msh""#),
        ("\"plate2d.msh\"", r#""in\\new \u00e9.msh""#),
        ("\"plate2d.msh\"", r"'.\in\new é.msh'"),
        ("\"plate2d.msh\"", r#""C:\Users\me\plate2d.msh""#),
        ("refine = 2", "Refine = 2.0"),
        ("\"diffusion\"", "\"Diffusion\""),
        ("[region.inclusion]\ndiffusion", "[Region.INCLUSION]\nDiffusion"),
        ("inclusion", "2"),
        ("1000", "1_000.0"),
        ("1000", "\"10^3\""),
        ("1000", "\"1e3 + 0 * x\""),
        ("1000", "[1000, 1000]"),
        ("1000", "[[1000, 0], [0, \"1e3\"]]"),
        ("1000", "[1000, 0, 0, 0, 1000, 0, 0, 0, 5]"),
        ("source = 1", "source = { re = 1 }"),
        (
            "[boundary.left]\nvalue = 0",
            "[boundary.\"*\"]\nflux = 0\n[boundary.left]\nvalue = \"x\"",
        ),
    ] {
        assert_near(
            desk.write("case.toml", CASE.replace(from, to)).energy("solve case.toml"),
            ENERGY,
            1e-9,
        );
    }
}

#[test]
fn mistakes_are_refused_with_their_line_and_the_nearest_match() {
    let desk = Desk::new();
    let deep = format!("{}1{}", "[".repeat(1000), "]".repeat(1000));
    for (from, to, words) in [
        ("refine", "refin", "case.toml:3: unknown key \"refin\""),
        ("refine", "refin", "did you mean \"refine\"?"),
        ("source = 0", "sorce = 0", "case.toml:11: unknown key \"sorce\"; a region takes"),
        ("left", "lft", "case.toml:13: no boundary named \"lft\"; plate2d.msh has left, right"),
        ("[boundary.left]\nvalue = 0", "[boundary.lft]", "did you mean \"left\"?"),
        ("1000", "-3", "case.toml:10: diffusion on region \"inclusion\" must be positive"),
        ("1000", "inf", "case.toml:10: diffusion on region \"inclusion\" must be finite"),
        (
            "1000",
            "\"x - 1.5\"",
            "case.toml:10: diffusion on region \"inclusion\" must be positive, but is -",
        ),
        ("1000", "\"2x\"", "case.toml:10: diffusion has a bad expression"),
        ("1000", "[[1, 2], [3]]", "case.toml:10: diffusion must be a real number"),
        ("1000", "1,5", "case.toml:10: this is not valid TOML"),
        ("= 1000", "=\u{a0}1000", "non-breaking spaces"),
        ("1000", "“x”", "curly quotes"),
        ("1000", &deep, "case.toml:10: "),
        ("source = 0", "source = 0\nSource = 1", "case.toml:12: source is already set on line 11"),
        (
            "value = 0",
            "value = 0\norder = 2",
            "case.toml:15: order must stand above the first [table]",
        ),
        (
            "value = 0",
            "circle = { center = [0, 0], radius = 1 }",
            "case.toml:14: circle on boundary \"left\"",
        ),
        ("value = 0", "circle = { radius = 1 }", "case.toml:14: circle needs its center"),
        ("[region.\"*\"]", "[region]", "case.toml:6: a region table needs a group"),
        ("refine = 2", "refine = -1", "case.toml:3: refine must be a whole number"),
        ("refine = 2", "refine = 25", "case.toml:3: refining 25 times"),
        ("\"diffusion\"", "\"difusion\"", "case.toml:2: problem: \"difusion\" is not one of"),
        ("plate2d.msh", "gone.msh", "case.toml:1: cannot read the mesh gone.msh"),
        ("mesh = \"plate2d.msh\"", "", "case.toml: no mesh is named"),
    ] {
        desk.write("case.toml", CASE.replace(from, to)).assert_refused("solve case.toml", words);
    }
}

#[test]
fn a_named_flux_replaces_the_value_that_all_boundaries_have() {
    let case = "mesh = \"square\"\nrefine = 2\n[boundary.\"*\"]\nvalue = \"3 * x\"\n[boundary.right]\nflux = 3\n";
    assert_near(Desk::new().write("case.toml", case).energy("solve case.toml"), 9.0, 1e-8);
}

#[test]
fn overlapping_groups_get_a_message_only_if_they_differ() {
    let desk = Desk::new();
    for (value, is_quiet) in [("\"x + y\"", true), ("2", false)] {
        let case = format!(
            "mesh = \"square\"\n[boundary.boundary]\nvalue = \"x + y\"\n[boundary.top]\nvalue = {value}"
        );
        let (status, _, err) = desk.write("case.toml", case).run("solve case.toml");
        assert_eq!(
            (status, err.is_empty(), err.contains("\"top\" lies inside")),
            (0, is_quiet, !is_quiet)
        );
    }
}

#[test]
fn a_declared_circle_is_followed() {
    let case =
        "mesh = \"plate2d.msh\"\n[boundary.hole]\ncircle = { center = [0.55, 0.5], radius = 0.22 }";
    let report = Desk::new().write("case.toml", case).json("mesh case.toml --refine 4");
    assert_near(
        report["measure"].as_f64().unwrap(),
        2.0 - std::f64::consts::PI * 0.22 * 0.22,
        2e-5,
    );
}

#[test]
fn the_bundled_cases_solve() {
    let examples = std::fs::read_dir("examples").unwrap().map(|entry| entry.unwrap().path());
    let cases: Vec<_> =
        examples.filter(|path| path.extension().is_some_and(|e| e == "toml")).collect();
    assert!(!cases.is_empty());
    let desk = Desk::new();
    std::fs::create_dir(desk.path("meshes")).unwrap();
    for mesh in [
        "meshes/plate2d.msh",
        "meshes/bracket3d.msh",
        "meshes/bracket3d_curved.msh",
        "meshes/drop.msh",
    ] {
        std::fs::copy(format!("examples/{mesh}"), desk.path(mesh)).unwrap();
    }
    for case in cases {
        let report = desk
            .write("case.toml", std::fs::read(case).unwrap())
            .json("solve case.toml --refine 2");
        assert!(report["converged"] == true && report["warnings"] == serde_json::json!([]));
    }
}
