//! The direct fallback, as the command line controls it.
#![cfg(feature = "cli")]

use crate::common::Desk;

const RUBBER: &str = "mesh = 'square'\nproblem = 'elasticity'\norder = 2\nboundary.left.value = 0\n\
    region.'*' = { young = 1, poisson_ratio = 0.4999, source = [0, -1] }";

#[test]
fn a_chosen_cycle_is_kept() {
    let desk = Desk::new();
    desk.write("a.toml", RUBBER);
    let has_remedies = |flags: &str| {
        let (_, out, _) =
            desk.run(&format!("solve a.toml --refine 3 --max-iterations 60 --json{flags}"));
        let report: serde_json::Value = serde_json::from_str(&out).unwrap();
        report["remedies"].as_array().is_some_and(|all| !all.is_empty())
    };
    assert!(has_remedies(""));
    for flags in [" --cycle v", " --smoother chebyshev", " --smoothing-steps 2"] {
        assert!(!has_remedies(flags), "{flags}");
    }
}

/// This cap leaves room for the cycle, and not for the matrix with the count of its fill.
#[cfg(target_os = "linux")]
#[test]
fn a_fallback_without_memory_is_declined_with_its_estimate() {
    let desk = Desk::new();
    desk.write("a.toml", RUBBER);
    let line =
        "ulimit -d 75000; exec \"$0\" solve a.toml --refine 4 --max-iterations 30 --threads 1";
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", line, env!("CARGO_BIN_EXE_vcycle")]).current_dir(desk.path(""));
    let done = shell.output().unwrap();
    let message = String::from_utf8_lossy(&done.stderr);
    assert_eq!(done.status.code(), Some(1), "{message}");
    assert!(
        message.contains("no direct solve was possible") && message.contains("needs about"),
        "{message}"
    );
}
