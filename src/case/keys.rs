//! The keys that each problem takes in a `[region]`, and in a `[boundary]`.

pub(super) type Keys = [&'static [&'static str]; 2];

pub(super) const DIFFUSION: Keys = [
    &["diffusion", "reaction", "source", "capacity", "initial"],
    &["value", "flux", "robin", "surface_diffusion", "periodic", "jump"],
];

pub(super) const BIHARMONIC: Keys =
    [&["source", "bending", "diffusion", "reaction", "density"], &["clamped"]];

pub(super) const CURL: Keys = [&["reluctivity", "reaction", "source"], &["value", "flux", "robin"]];

pub(super) const MAXWELL: Keys = [
    &["conductivity", "permittivity", "permeability", "current"],
    &["value", "impedance", "current"],
];

pub(super) const ELASTIC: Keys = [
    &[
        "young",
        "poisson_ratio",
        "stiffness",
        "reaction",
        "source",
        "density",
        "expansion",
        "temperature",
    ],
    &["value", "traction", "pressure", "sliding", "periodic", "jump", "surface_diffusion"],
];

pub(super) const PIEZO: Keys = [
    &["material", "cut", "damping", "source", "charge"],
    &["value", "potential", "traction", "pressure", "charge", "sliding", "periodic", "jump"],
];

pub(super) const STOKES: Keys = [
    &["viscosity", "density", "source"],
    &["value", "traction", "sliding", "periodic", "jump", "surface_tension"],
];

/// With the name of each problem.
pub(super) const ALL: [(&str, Keys); 7] = [
    ("diffusion", DIFFUSION),
    ("elasticity", ELASTIC),
    ("piezo", PIEZO),
    ("maxwell", MAXWELL),
    ("curl-curl", CURL),
    ("biharmonic", BIHARMONIC),
    ("stokes", STOKES),
];

/// The keys of a `[region]` that only steps in time use, and those that modes use too. One file
/// may serve several kinds of run, so elsewhere they draw a warning and no error.
pub(super) const OF_TIME: &[&str] = &["initial"];
pub(super) const OF_MASS: &[&str] = &["capacity", "density"];
