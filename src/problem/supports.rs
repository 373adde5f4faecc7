//! From held components, sliding and periodic pairs as they were set, to the supports on each label.

use nalgebra::Vector3;
use num_complex::Complex64;

use super::data::{Entries, Setters, is_named};
use crate::error::GroupKind::Boundary;
use crate::error::{Error, Result};
use crate::fem::supports::{FLAT, Guide, Supports};
use crate::fem::{Datum, Given, Period, Sign, Value, Vector};
use crate::mesh::{Mesh, Selector};

/// An equation for a vector field, whose supports a case file sets in one way.
#[cfg(feature = "cli")]
pub(crate) trait Supported {
    fn holds(&mut self) -> &mut Holds;
}

#[derive(Clone)]
pub(crate) struct Holds {
    /// For x, y and z.
    along: [Entries<Complex64>; 3],
    /// An axis that is none of those.
    stray: Option<usize>,
    /// 1 where a group slides, and 0 where that is lifted again.
    sliding: Entries<f64>,
    /// The groups whose components are all declared free.
    released: Entries<f64>,
    /// The other side of each jump's group.
    periods: Vec<(Selector, Given<Vector>)>,
}

impl Holds {
    pub(super) fn new() -> Self {
        let along = [(); 3].map(|()| Entries::new("value", Boundary, Sign::Any).also_on_ridges());
        Self {
            along,
            stray: None,
            sliding: Entries::new("sliding", Boundary, Sign::Any),
            released: Entries::new("value", Boundary, Sign::Any).also_on_ridges(),
            periods: Vec::new(),
        }
    }

    pub(super) fn fix_along(&mut self, group: Selector, axis: usize, value: Datum<Complex64>) {
        match self.along.get_mut(axis) {
            Some(entries) => entries.set(group, value),
            None => self.stray = Some(axis),
        }
    }

    pub(super) fn slide(&mut self, group: Selector) {
        self.slide_if(group, true);
    }

    pub(crate) fn slide_if(&mut self, group: Selector, slides: bool) {
        self.sliding.set(group, f64::from(slides).into());
    }

    /// Lifts from a group the supports that are set everywhere.
    #[cfg(feature = "cli")]
    pub(crate) fn release(&mut self, group: Selector) {
        if !group.is_everywhere() {
            self.released.set(group, 1.0.into());
        }
    }

    pub(super) fn tie(
        &mut self,
        [group, there]: [Selector; 2],
        datum: Datum<Vector>,
        may_be_complex: bool,
    ) {
        self.periods.retain(|period| period.1.group != group);
        self.periods.push((
            there,
            Given { datum, key: "jump", kind: Boundary, group, sign: Sign::Any, may_be_complex },
        ));
    }

    /// Makes each value and each jump zero, and returns whether any was not.
    pub(super) fn clear(&mut self) -> bool {
        let had_any = self.along.each_mut().map(Entries::clear).contains(&true)
            || !self.jumps().all(Given::vanishes);
        self.periods
            .iter_mut()
            .for_each(|period| period.1.datum = Datum::uniform(Vector::default()));
        had_any
    }

    pub(super) fn jumps(&self) -> impl Iterator<Item = &Given<Vector>> {
        self.periods.iter().map(|period| &period.1)
    }

    /// Where the periodic pairs were set. A side that is misnamed is refused later.
    pub(super) fn periodic_setters(&self, mesh: &Mesh) -> Vec<Setters> {
        let sides = self.periods.iter().flat_map(|(there, jump)| [there, &jump.group]);
        let of_side = |side: &Selector| {
            let labels = mesh.select(Boundary, side).ok()?.into_iter();
            Some(labels.map(|is| is.then(|| ("periodic", side.clone()))).collect())
        };
        sides.filter_map(of_side).collect()
    }

    /// The same for all of these conditions.
    pub(super) fn setters(&self, mesh: &Mesh) -> Result<Vec<Setters>> {
        let along = self.along.iter().map(|entries| entries.setters(mesh));
        along
            .chain([self.sliding.nonzero_setters(mesh), self.released.setters(mesh)])
            .chain(self.periodic_setters(mesh).into_iter().map(Ok))
            .collect()
    }

    /// For a field whose components have these `axes`. What is set everywhere gives way to any named
    /// group's condition, be it one of these or of the `others`.
    pub(super) fn resolve(
        &self,
        mesh: &Mesh,
        axes: &[Vector3<f64>],
        others: &[Setters],
        warnings: &mut Vec<String>,
    ) -> Result<Supports> {
        if let Some(axis) = self.stray {
            return Err(Error::setting("value", format!("the axis must be 0, 1 or 2, not {axis}")));
        }
        let period =
            |(there, jump): &(Selector, Given<Vector>)| Period::new(mesh, there, jump.clone());
        let periods = self.periods.iter().map(period).collect::<Result<Vec<_>>>()?;
        if !periods.is_empty() {
            mesh.require_one_rank("a periodic pair")?;
        }

        let own = self.setters(mesh)?;
        let is_named = |label: usize| is_named(&own, label) || is_named(others, label);
        let counts = |label: usize, group: &Selector| !group.is_everywhere() || !is_named(label);
        let mut supports = Supports { axes: axes.into(), periods, ..Supports::default() };
        let mut guides = vec![Vec::new(); mesh.groups_of(Boundary).labels.len()];
        for (axis, entries) in self.along.iter().enumerate() {
            let is_across = supports.components(&Vector3::ith(axis, 1.0)).norm() < FLAT;
            for (label, given) in entries.resolve(mesh, warnings)?.into_iter().enumerate() {
                match given.filter(|given| counts(label, &given.group)) {
                    Some(given) if is_across && !given.vanishes() => {
                        return Err(given.error("points out of the plane of this 2D mesh"));
                    }
                    given => guides[label].extend(
                        given.filter(|_| !is_across).map(|given| Guide::Along(axis, given)),
                    ),
                }
            }
        }
        for (label, given) in self.sliding.labelled(mesh, warnings)?.0.into_iter().enumerate() {
            guides[label]
                .extend(given.filter(|given| counts(label, &given.group)).map(|_| Guide::Sliding));
        }
        if guides.iter().any(|guides| !guides.is_empty()) {
            supports.guides = guides;
            let sliding =
                mesh.facets().iter().filter(|facet| supports.slides(facet.label as usize));
            let errors = sliding.map(|facet| mesh.normal_error(facet));
            supports.rounding_angle = 2.0 * errors.fold(0.0, f64::max);
            warnings.extend(supports.warning(mesh));
        }
        Ok(supports)
    }
}

/// Refuses a pressure on facets that have the body on both sides.
pub(super) fn refuse_inside<T: Value>(pressures: &[Option<Given<T>>], mesh: &Mesh) -> Result<()> {
    let labels = pressures.iter().zip(&mesh.groups_of(Boundary).labels);
    let inside =
        labels.filter(|(_, label)| !label.is_everywhere).find_map(|(given, _)| given.as_ref());
    inside.map_or(Ok(()), |given| {
        Err(given.error("lies inside the body, where no side is the outer one; use traction"))
    })
}
