//! Named quantities in the report and in the summary.

use serde_json::{Map, Value};
use vcycle::Quantity;

/// Each real and each imaginary part, with its name.
fn parts(quantities: &[Quantity]) -> impl Iterator<Item = (String, &[f64])> {
    quantities.iter().flat_map(|quantity| {
        let name = quantity.name();
        let imaginary = quantity.imaginary().map(|part| (format!("{name}_imag"), part));
        std::iter::once((name.to_string(), quantity.real())).chain(imaginary)
    })
}

/// An object with an object for each place.
pub fn json(places: &[(&str, Vec<Quantity>)]) -> Value {
    let entry = |(name, part): (String, &[f64])| match part {
        [number] => (name, Value::from(*number)),
        vector => (name, Value::from(vector)),
    };
    let mut all = Map::new();
    for (place, quantities) in places {
        all.insert(place.to_string(), parts(quantities).map(entry).collect());
    }
    all.into()
}

/// A heading for each place of this `kind`, and a line for each part.
pub fn text(kind: &str, places: &[(&str, Vec<Quantity>)]) -> String {
    let mut text = String::new();
    for (place, quantities) in places {
        text += &format!("{kind} {place:?}\n");
        for (name, part) in parts(quantities) {
            let numbers: Vec<_> = part.iter().map(|number| format!("{number:>16.9e}")).collect();
            text += &format!("  {name:<17} {}\n", numbers.join(" "));
        }
    }
    text
}
