//! Named quantities in the report and in the summary.

use crate::Quantity;
use crate::case::{Finding, Findings};
use serde_json::{Map, Value};

/// Each real and each imaginary part, with its name.
fn parts(quantities: &[Quantity]) -> impl Iterator<Item = (String, &[f64])> {
    quantities.iter().flat_map(|quantity| {
        let name = quantity.name();
        let imaginary = quantity.imaginary().map(|part| (format!("{name}_imag"), part));
        std::iter::once((name.to_string(), quantity.real())).chain(imaginary)
    })
}

/// Adds an object for each kind of place, with an object for each place.
pub(super) fn add_json(findings: &Findings, json: &mut Value) {
    let entry = |(name, part): (String, &[f64])| match part {
        [number] => (name, Value::from(*number)),
        vector => (name, Value::from(vector)),
    };
    let Findings { probes, boundaries, regions } = findings;
    for (key, places) in [("probes", probes), ("boundaries", boundaries), ("regions", regions)] {
        let place = |own: &Finding| (own.name.clone(), parts(&own.quantities).map(entry).collect());
        json[key] = places.iter().map(place).collect::<Map<_, _>>().into();
    }
}

/// A number in its column, or the report's word for none.
fn shown(number: &f64) -> String {
    if number.is_nan() { format!("{:>13}", "null") } else { format!("{number:>13.6e}") }
}

/// For each place that the case mentions: a heading, and a line for each part.
pub(super) fn text(Findings { probes, boundaries, regions }: &Findings) -> String {
    let mut text = String::new();
    for (kind, places) in [("region", regions), ("probe", probes), ("boundary", boundaries)] {
        for Finding { name, quantities, .. } in places.iter().filter(|own| own.is_asked) {
            text += &format!("{kind} {name:?}\n");
            for (name, part) in
                parts(quantities).filter(|part| !["measure", "extent"].contains(&&*part.0))
            {
                let numbers: Vec<_> = part.iter().map(shown).collect();
                let name =
                    if (kind, &*name) == ("boundary", "flux") { "flux leaving" } else { &name };
                text += &format!("  {name:<17} {}\n", numbers.join(" "));
            }
        }
    }
    text
}
