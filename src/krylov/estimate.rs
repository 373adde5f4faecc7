//! The size of an error beside a solution: its largest entry over the solution's variation, field
//! by field. An offset then hides nothing, as it would beside the solution's size.

use crate::linalg::{Distribution, vector};
use crate::scalar::Scalar;

/// A field counts as varying by at least this share of the whole solution's size. The default
/// tolerance then asks for 13 digits, which is about what there are.
const LEAST_VARIATION: f64 = 1e-6;
const MOST_FIELDS: usize = 4;

/// The largest values of Re x, −Re x, Im x and −Im x.
#[derive(Clone, Copy)]
struct Reach([f64; 4]);

impl Reach {
    fn of<S: Scalar>(
        x: &[S],
        is_counted: Option<&dyn Fn(usize) -> bool>,
        ranks: Distribution,
    ) -> Self {
        let own = match is_counted {
            None => vector::extremes(x),
            Some(is_counted) => {
                let values = x.iter().enumerate().filter(|entry| is_counted(entry.0));
                values.fold([f64::NEG_INFINITY; 4], |most, (_, x)| {
                    let parts = [x.re(), -x.re(), x.im(), -x.im()];
                    std::array::from_fn(|k| most[k].max(parts[k]))
                })
            }
        };
        Self(own.map(|most| ranks.max(most)))
    }

    fn size(self) -> f64 {
        self.0.into_iter().fold(0.0, f64::max)
    }

    fn variation(self) -> f64 {
        (self.0[0] + self.0[1]).max(self.0[2] + self.0[3])
    }
}

/// `fields` has the field of each unknown, if there are several.
pub(super) fn relative_size<S: Scalar>(
    error: &[S],
    x: &[S],
    fields: Option<&[u8]>,
    ranks: Distribution,
) -> f64 {
    let whole = Reach::of(x, None, ranks);
    let ratio = |error: f64, x: Reach| {
        if error == 0.0 { 0.0 } else { error / x.variation().max(LEAST_VARIATION * whole.size()) }
    };
    let Some(fields) = fields else { return ratio(ranks.max(vector::largest(error)), whole) };
    let of_field = |field: usize| {
        let reach = |v| Reach::of(v, Some(&|i| usize::from(fields[i]) == field), ranks);
        ratio(reach(error).size(), reach(x))
    };
    (0..MOST_FIELDS).map(of_field).fold(0.0, f64::max)
}
