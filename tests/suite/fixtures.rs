//! Files in the first format, which every release must open with the same meaning.

use crate::common::{Desk, assert_near};

/// The command, the file, a figure of its report, and that figure's value with its relative tolerance.
const CASES: &[(&str, &str, &str, f64, f64)] = &[
    ("solve", "diffusion.toml", "/energy", 7.61127969e-01, 1e-6),
    ("solve", "biharmonic.toml", "/energy", 7.89765504e-03, 1e-6),
    ("solve", "elasticity.toml", "/energy", 4.65658510e+00, 1e-6),
    ("solve", "curl-curl.toml", "/energy", 4.18469186e-01, 1e-6),
    ("solve", "maxwell.toml", "/energy", 1.40508871e+02, 1e-6),
    ("solve", "piezo.toml", "/energy", -1.67986416e-09, 1e-6),
    ("mesh", "written.msh", "/groups/1/measure", 8.0, 1e-12),
    ("lwd", "lwd.toml", "/log/0/phase_deg", 22.4249, 1e-3),
    ("saw", "saw.toml", "/velocity", 3980.95, 0.01),
];

#[test]
fn files_of_the_first_format_keep_their_meaning() {
    let desk = Desk::new();
    for file in std::fs::read_dir("tests/fixtures/format1").unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), desk.path(file.file_name().to_str().unwrap())).unwrap();
    }
    for &(command, file, figure, wanted, tolerance) in CASES {
        let report = desk.json(&format!("{command} {file}"));
        assert_near(report.pointer(figure).unwrap().as_f64().unwrap(), wanted, tolerance);
    }
}

#[test]
fn a_later_format_is_refused_before_its_keys_are() {
    let desk = Desk::new();
    desk.write("later.toml", "novelty = 1\nformat = 2");
    for command in ["solve", "lwd", "saw"] {
        desk.assert_refused(
            &format!("{command} later.toml"),
            "later.toml:2: this file has format 2",
        );
    }
}

#[test]
fn a_device_s_fault_names_its_key_and_line() {
    let (desk, read) = (Desk::new(), |name| {
        std::fs::read_to_string(format!("tests/fixtures/format1/{name}.toml")).unwrap()
    });
    desk.write("tool.toml", read("lwd")).assert_refused("solve tool.toml", "run `vcycle lwd`");
    for (command, from, to, words) in [
        ("lwd", "[1, 20]", "[1, -20]", "bad.toml:11: formation.resistivity: must be positive"),
        ("lwd", "0.095", "0.05", "bad.toml:5: antenna.radius"),
        ("saw", "LiNbO3", "quartz", "bad.toml:1: material \"quartz\" is unknown"),
        ("saw", "0.16e-3", "1", "bad.toml:6: transducer"),
    ] {
        desk.write("bad.toml", read(command).replace(from, to))
            .assert_refused(&format!("{command} bad.toml"), words);
    }
}
