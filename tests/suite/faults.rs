//! The program in harsh surroundings: launchers, memory caps, odd targets, signals and odd names.

use std::fs;

use crate::common::Desk;

const TOOL: [&str; 7] = [
    "frequency = 2e6",
    "receivers = [0.635, 0.787]",
    "positions = [0]",
    "antenna = { radius = 0.095 }",
    "mandrel = { radius = 0.0857 }",
    "borehole = { radius = 0.108, resistivity = 0.5 }",
    "formation = { resistivity = [10] }",
];
const DEVICE: [&str; 4] = [
    "material = 'LiNbO3'",
    "frequency = 100e6",
    "size = [0.48e-3, 0.12e-3]",
    "transducer = { from = 0.08e-3, to = 0.16e-3, wavelength = 40e-6 }",
];

/// A case file, with some of its lines replaced.
fn changed(lines: &[&str], changes: &str) -> String {
    let key = |line: &str| line.split(' ').next().map(str::to_owned);
    let kept = lines.iter().filter(|line| changes.lines().all(|change| key(change) != key(line)));
    kept.copied().chain([changes]).collect::<Vec<_>>().join("\n")
}

fn read(desk: &Desk, name: &str) -> String {
    fs::read_to_string(desk.path(name)).unwrap()
}

/// The exit status, standard output and standard error of a script in which `$V` is the program.
#[cfg(unix)]
fn shell(desk: &Desk, script: &str) -> (Option<i32>, String, String) {
    let done = script_at(desk, script).output().unwrap();
    let [out, err] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (done.status.code(), out, err)
}

#[cfg(unix)]
fn script_at(desk: &Desk, script: &str) -> std::process::Command {
    let mut command = std::process::Command::new("sh");
    command.current_dir(desk.path("")).env("V", env!("CARGO_BIN_EXE_vcycle")).args(["-c", script]);
    command
}

#[cfg(unix)]
#[test]
fn tasks_of_a_slurm_step_can_be_separate_runs() {
    let (desk, step) = (Desk::new(), "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2");
    for line in [
        "$V solve square",
        "$V mesh square",
        "PMIX_RANK=2 $V solve square --mpi off",
        "PMI_RANK=2 PMI_SIZE=4 $V --mpi off mesh square",
    ] {
        let (status, out, err) = shell(&desk, &format!("{step} {line} --json"));
        assert!(status == Some(0) && out.contains("\"cells\": 32"), "{line}: {err}");
    }
    if cfg!(not(feature = "mpi")) {
        let (status, _, err) = shell(&desk, &format!("{step} PMIX_RANK=2 $V solve square"));
        assert!(status == Some(2) && err.contains("--mpi off"), "{err}");
    }
}

#[cfg(target_os = "linux")]
#[track_caller]
fn assert_refused_under_caps(desk: &Desk, line: &str, words: &str) {
    for cap in ["-v", "-d"] {
        let (status, _, err) = shell(desk, &format!("ulimit {cap} 2000000; $V {line} --threads 2"));
        assert!(status == Some(2) && err.contains(words), "{cap}: {err:.300} lacks {words:?}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn what_exceeds_a_memory_cap_is_refused() {
    let (desk, banner) = (Desk::new(), "%%MatrixMarket matrix coordinate real general");
    let diagonal: String = (1..=1000).map(|i| format!("{i} {i} 1\n")).collect();
    desk.write("A.mtx", format!("{banner}\n1000 1000 1000\n{diagonal}"));
    for (flag, columns, words) in [
        ("--rhs", 40_000_000, "b.mtx: it has 40000000 columns; 1000000 are"),
        ("--near-kernel", 40_000_000, "b.mtx: it has 40000000 columns; 32 are"),
        // These would fit, but not with their solutions.
        ("--rhs", 150_000, "b.mtx: an array of 1000 × 150000 needs"),
    ] {
        desk.write("b.mtx", format!("{banner}\n1000 {columns} 1\n1 1 1\n"));
        assert_refused_under_caps(&desk, &format!("solve A.mtx {flag} b.mtx"), words);
    }
    assert_refused_under_caps(&desk, "solve cube --refine 7", "refining 7 times");
}

#[cfg(target_os = "linux")]
#[test]
fn devices_beyond_the_limits_are_refused() {
    let desk = Desk::new();
    let list = |count: u32, step: f64| (1..=count).map(|k| f64::from(k) * step).collect::<Vec<_>>();
    let layers = format!(
        "formation = {{ interfaces = {:?}, resistivity = {:?} }}",
        list(20_000, 1e-5),
        list(20_001, 1.0)
    );
    let many = format!("frequency = {:?}\nreceivers = {:?}", list(400, 1.0), list(400, 0.1));
    for (changes, words) in [
        ("borehole = { radius = 0.108, resistivity = 1e-16 }", ":7: borehole.resistivity: at"),
        ("borehole = { radius = 1e4, resistivity = 1 }", ":7: borehole.radius: must be"),
        (
            "borehole = { radius = 1e3, resistivity = 1 }\nmandrel = { radius = 1e-3 }\nmethod = 'tetrahedra'",
            "a mesh ",
        ),
        (&format!("frequency = {:?}", list(400_000, 1.0)), ":7: frequency: has 400000 entries"),
        (&format!("transmitters = {:?}", list(1001, -0.01)), "transmitters: has 1001 entries"),
        (&many, "160000 voltages"),
        ("transmitters = 1e15", "transmitters: must be within"),
        ("positions = 1e300", "positions: must be"),
        ("antenna = { shape = 'saddle', radius = 0.095, length = 1e-300 }", "antenna.length"),
        (
            "antenna = { shape = 'saddle', radius = 0.095, length = 4 }\nreceivers = 4.05",
            "overflows",
        ),
        (&layers, "formation.interfaces: 20000 are within"),
        (
            &format!("transmitters = {:?}\nreceivers = 1\nmethod = 'tetrahedra'", list(100, -0.01)),
            "101 antennas",
        ),
    ] {
        desk.write("c.toml", changed(&TOOL, changes));
        assert_refused_under_caps(&desk, "lwd c.toml", words);
    }
    for (changes, words) in [
        ("frequency = { from = 100e6, to = 100.4e6, step = 1 }", "frequency: has 400001 entries"),
        ("size = [0.48e-3, 1e-300]", "size: no side"),
        ("size = [0.05, 1e-7, 1e-7]", "this device"),
    ] {
        desk.write("c.toml", changed(&DEVICE, changes));
        assert_refused_under_caps(&desk, "saw c.toml", words);
    }
}

#[test]
fn thin_layers_read_as_their_mean_conductivity() {
    use vcycle::lwd::{Antenna, Lwd};
    let tool = Lwd::new(Antenna::coaxial(0.05), [4e5], [0.6, 0.8]).max_unknowns(8000);
    let phase = |tool: Lwd| {
        tool.without_background().build().unwrap().measure(0.0).unwrap().channels[0].pairs[0]
            .phase_deg
    };
    // Coaxial loops in a vertical well drive currents along the bedding only.
    let interfaces: Vec<_> = (0..=40).map(|k| -0.6 + 0.05 * f64::from(k)).collect();
    let mut resistivities: Vec<_> = (0..42).map(|k| [1.0, 4.0][k % 2]).collect();
    (resistivities[0], resistivities[41]) = (4.0, 4.0);
    let laminated = phase(tool.clone().formation(interfaces, resistivities));
    let mean = phase(tool.formation([-0.6, 1.4], [4.0, 1.6, 4.0]));
    crate::common::assert_near(laminated, mean, 0.02);
}

#[cfg(unix)]
#[test]
fn open_files_are_added_to() {
    let desk = Desk::new();
    desk.json("mesh square --output m.msh");
    let (mesh, summary) = (read(&desk, "m.msh"), desk.run("mesh square").1);
    for (line, wanted) in [
        ("/dev/stdout >> log", format!("old\n{mesh}{summary}")),
        ("/dev/stdout > log", format!("{mesh}{summary}")),
        ("/dev/stdout | cat >> log", format!("old\n{mesh}{summary}")),
        ("/dev/stderr 2>> log", format!("old\n{mesh}")),
        ("/dev/fd/3 3>> log", format!("old\n{mesh}")),
    ] {
        let (status, _, err) =
            shell(desk.write("log", "old\n"), &format!("$V mesh square --output {line}"));
        assert_eq!((status, read(&desk, "log")), (Some(0), wanted), "{line}: {err}");
    }
}

#[cfg(unix)]
#[test]
fn a_pipe_gets_a_growing_log_once() {
    let desk = Desk::new();
    desk.write("c.toml", changed(&TOOL, "positions = [0, 1, 2]"));
    let (status, out, err) = shell(
        &desk,
        "ln -s /dev/stdout pipe.csv; $V lwd c.toml -q --output pipe.csv --output a.csv",
    );
    assert_eq!((status, out), (Some(0), read(&desk, "a.csv")), "{err}");
}

#[cfg(unix)]
#[test]
fn links_stay_links() {
    let desk = Desk::new();
    fs::create_dir(desk.path("far")).unwrap();
    let link = |name, to| std::os::unix::fs::symlink(to, desk.path(name)).unwrap();
    for (name, to) in [("u.vtu", "far/u"), ("v.pvtu", "far/v")] {
        link(name, to);
        // First it dangles, and then it does not.
        for _ in 0..2 {
            desk.json(&format!("solve square --output {name}"));
            assert!(desk.path(name).is_symlink() && read(&desk, to).contains("<VTKFile"));
        }
    }
    link("loop.vtu", "loop.vtu");
    link("lost.vtu", "gone/u.vtu");
    desk.assert_refused("solve square --output loop.vtu", "cannot write loop.vtu");
    desk.assert_refused("solve square --output lost.vtu", "cannot write lost.vtu");
    link("b.mtx", "a.mtx");
    desk.assert_refused("solve square --export a.mtx --export-rhs b.mtx", "two outputs");
    desk.json("solve square --export /dev/null --export-rhs /dev/null");
}

#[test]
fn two_outputs_cannot_share_a_file() {
    let desk = Desk::new();
    desk.write("tool.toml", changed(&TOOL, "")).write("device.toml", changed(&DEVICE, ""));
    for line in [
        "solve square --export a.mtx --export-rhs ./a.mtx",
        "solve square --output a --export a",
        "solve square --plot a.png --plot-history ./a.png",
        "lwd tool.toml --output a.las --output a.las",
        "saw device.toml --plot a.png --plot-admittance a.png",
    ] {
        desk.assert_refused(line, "two outputs");
    }
}

#[cfg(unix)]
#[test]
fn a_limit_on_file_size_is_an_error_that_leaves_nothing() {
    let desk = Desk::new();
    let (status, _, err) = shell(&desk, "ulimit -f 1; $V solve cube --output u.vtu");
    assert!(status == Some(2) && err.contains("u.vtu: "), "{err}");
    assert_eq!(fs::read_dir(desk.path("")).unwrap().count(), 1);
}

/// Signals a run that is writing `u.vtu`. After that it waits for a pipe, so it cannot end first.
#[cfg(unix)]
fn signalled(desk: &Desk, before: &str, signals: &str) -> Option<i32> {
    use std::os::unix::process::ExitStatusExt;
    let solve = "$V solve square --refine 7 --output u.vtu --plot-history pipe.svg -q 2> /dev/null";
    let script = format!("mkfifo pipe.svg; {before} exec {solve}");
    let mut child = script_at(desk, &script).spawn().unwrap();
    let files = || fs::read_dir(desk.path("")).unwrap().flatten();
    let is_part = |file: &fs::DirEntry| file.path().extension().is_some_and(|kind| kind == "part");
    let is_begun = |file: fs::DirEntry| file.metadata().is_ok_and(|about| about.len() > 0);
    while !files().filter(is_part).any(is_begun) && !desk.path("u.vtu").exists() {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    shell(desk, &format!("for name in {signals}; do kill -$name {}; done", child.id()));
    let status = child.wait().unwrap();
    assert_eq!(files().filter(is_part).count(), 0, "{signals}");
    status.signal()
}

#[cfg(unix)]
#[test]
fn a_signal_ends_the_program_and_leaves_no_unfinished_file() {
    // The tests may themselves run with SIGHUP or SIGINT ignored, and SIGTERM then ends the run.
    for (name, number) in [("HUP", 1), ("INT", 2), ("TERM", 15)] {
        let desk = Desk::new();
        let is_ignored = shell(&desk, &format!("kill -{name} $$")).0.is_some();
        let (signals, wanted) =
            if is_ignored { (format!("{name} TERM"), 15) } else { (name.into(), number) };
        assert_eq!(signalled(&desk, "", &signals), Some(wanted));
    }
}

#[cfg(unix)]
#[test]
fn an_ignored_signal_stays_ignored() {
    assert_eq!(signalled(&Desk::new(), "trap '' HUP INT;", "HUP INT TERM"), Some(15));
}

#[test]
fn each_group_keeps_a_name_of_its_own_in_the_files() {
    let desk = Desk::new();
    let mut mesh = read(&desk, "plate2d.msh");
    for (old, new) in [
        ("left", "a\"b"),
        ("right", "a'b"),
        ("hole", "c\0\\"),
        ("walls", "u"),
        ("interface", "c\u{1}\\"),
        ("matrix", "region"),
        ("inclusion", "a'b"),
    ] {
        mesh = mesh.replace(old, new);
    }
    desk.write("odd.msh", mesh).json("mesh odd.msh --output out.msh");
    let report = desk.json("mesh out.msh");
    let names: Vec<_> =
        report["groups"].as_array().unwrap().iter().map(|group| &group["name"]).collect();
    assert_eq!(names, ["region", "a'b", "a'b (boundary 3)", "a'b", "c /", "u", "c / (boundary 7)"]);

    desk.json("solve odd.msh --output u.vtu");
    let vtu = read(&desk, "u.vtu");
    let names: Vec<_> =
        vtu.split("Name=\"").skip(1).filter_map(|rest| rest.split('"').next()).collect();
    assert_eq!(
        names[..7],
        [
            "region (region 1)",
            "a'b",
            "a&quot;b",
            "a'b (boundary 4)",
            "c\u{fffd}\\",
            "u (boundary 6)",
            "c\u{fffd}\\ (boundary 7)"
        ]
    );
}

#[test]
fn the_las_header_agrees_with_the_depths() {
    let desk = Desk::new();
    for (positions, step) in [
        ("[0.0123456789]", 0.0),
        ("[0.001234567, 0.002234567]", 0.001),
        ("{ from = 0.3, to = 0, step = -0.1 }", -0.1),
        ("[0, 10, 20.000002]", 0.0),
        ("[0, 1, 3]", 0.0),
    ] {
        desk.write("c.toml", changed(&TOOL, &format!("positions = {positions}")));
        desk.json("lwd c.toml --output a.las");
        let las = read(&desk, "a.las");
        assert!(las.split_inclusive('\n').all(|line| line.ends_with("\r\n")));
        let header = |name: &str| las.split_once(name).unwrap().1.split_whitespace().next();
        let rows = las.split_once("~ASCII\r\n").unwrap().1.lines();
        let depths: Vec<_> = rows.filter_map(|row| row.split_whitespace().next()).collect();
        assert_eq!(
            [header("STRT.M"), header("STOP.M")],
            [depths.first().copied(), depths.last().copied()]
        );
        assert_eq!(header("STEP.M").unwrap().parse(), Ok(step), "{positions}");
    }
}

/// No input makes the program panic, so the ranks are this test itself, as a host.
#[cfg(feature = "mpi")]
#[test]
fn a_panic_on_one_rank_ends_the_job() {
    if std::env::var_os("VCYCLE_TEST_RANK").is_some() {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Serialized).unwrap();
        let ranks = vcycle::Communicator::new(&universe.world()).unwrap();
        let outcome = ranks.together(|| {
            assert_eq!(ranks.rank(), 0, "on purpose");
            vcycle::Mesh::square(2)
        });
        unreachable!("the job went on, to {outcome:?}");
    }
    let done = std::process::Command::new("mpirun")
        .args("--allow-run-as-root --oversubscribe --timeout 60 -n 2".split(' '))
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", "faults::a_panic_on_one_rank_ends_the_job", "--nocapture"])
        .env("VCYCLE_TEST_RANK", "1")
        .output()
        .unwrap();
    let err = String::from_utf8_lossy(&done.stderr);
    assert!(done.status.code() == Some(101) && !err.contains("went on"), "{}: {err}", done.status);
}
