//! The key that a user meant, where its spelling does not tell.

use super::keys::{self, Keys};
use crate::error::GroupKind;

/// Usual words, and the keys that they can stand for, the likeliest first.
const SYNONYMS: &[(&[&str], &[&str])] = &[
    (
        &[
            "conductivity",
            "thermal_conductivity",
            "k",
            "kappa",
            "diffusivity",
            "coefficient",
            "permittivity",
            "permeability",
            "sigma",
            "epsilon",
            "a",
        ],
        &["diffusion"],
    ),
    (&["temperature", "temp", "t"], &["temperature", "value", "initial"]),
    (&["potential", "voltage", "volts"], &["potential", "value"]),
    (
        &["displacement", "fixed", "fix", "clamped", "dirichlet", "u", "concentration", "support"],
        &["value"],
    ),
    (
        &[
            "e",
            "modulus",
            "youngs_modulus",
            "young_modulus",
            "young's_modulus",
            "elastic_modulus",
            "youngs",
        ],
        &["young"],
    ),
    (&["nu", "ν", "poisson", "poissons_ratio", "poisson's_ratio"], &["poisson_ratio"]),
    (&["force", "load", "neumann", "stress"], &["traction", "source", "flux"]),
    (&["heat_flux", "q", "heat_flow", "current"], &["flux", "source"]),
    (&["heat", "heat_source", "power", "f", "body_force", "gravity", "weight"], &["source"]),
    (&["convection", "h", "htc", "film", "heat_transfer", "heat_transfer_coefficient"], &["robin"]),
    (&["alpha", "cte", "thermal_expansion"], &["expansion"]),
    (&["rho", "mass"], &["density"]),
    (&["p"], &["pressure"]),
    (&["heat_capacity", "specific_heat", "cp", "rho_c"], &["capacity"]),
    (&["initial_temperature", "u0", "t0", "start"], &["initial"]),
    (&["symmetry", "symmetric", "roller", "frictionless", "slip"], &["sliding"]),
];

/// What must be known to put the usual quantity under a key.
const NOTES: &[(&str, &str)] = &[
    ("traction", "a force per area"),
    ("source", "per volume"),
    ("capacity", "the density times the specific heat"),
    ("flux", "what enters, per area"),
    ("robin", "with flux set to it times the surroundings' value"),
];

/// For an unknown key in a table of this kind, under a problem with these keys.
pub(super) fn for_key(key: &str, kind: GroupKind, [region, boundary]: Keys) -> Option<String> {
    let (own, other, elsewhere) = match kind {
        GroupKind::Region => (region, boundary, GroupKind::Boundary),
        GroupKind::Boundary => (boundary, region, GroupKind::Region),
    };
    if other.contains(&key) {
        return Some(format!("; {key} belongs in a [{elsewhere}] table"));
    }
    let meant =
        SYNONYMS.iter().find(|words| words.0.contains(&key)).map_or(&[][..], |words| words.1);
    let among = |keys: &[&str]| meant.iter().find(|meant| keys.contains(meant));
    if let Some(meant) = among(own) {
        let note = NOTES
            .iter()
            .find(|note| note.0 == *meant)
            .map_or(String::new(), |note| format!(" ({})", note.1));
        return Some(format!("; did you mean {meant:?}{note}?"));
    }

    let has =
        |keys: &Keys, key: &str| keys[usize::from(kind == GroupKind::Boundary)].contains(&key);
    let foreign =
        |key: &str| keys::ALL.iter().find(|(_, keys)| has(keys, key)).map(|problem| problem.0);
    let of_problem = |problem| format!("; {key} is a key of problem = {problem:?}");
    let of_table = |meant| format!("; did you mean {meant:?}, in a [{elsewhere}] table?");
    let of_both = |meant: &&str| {
        Some(format!("; did you mean {meant:?}, with problem = {:?}?", foreign(meant)?))
    };
    foreign(key).map(of_problem).or(among(other).map(of_table)).or(meant.iter().find_map(of_both))
}
