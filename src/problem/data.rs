//! From data set on groups to the one datum that holds on each label.

use crate::error::{Error, GroupKind, Result};
use crate::fem::{ConditionId, Constraints, Datum, Given, Sign, Term, Value};
use crate::mesh::{Mesh, Point, Selector};
use crate::scalar::Scalar;

/// Everything that was set for one key.
#[derive(Clone)]
pub(super) struct Entries<T> {
    key: &'static str,
    kind: GroupKind,
    sign: Sign,
    may_be_complex: bool,
    /// Whether groups of points and of curves can have it.
    takes_ridges: bool,
    /// `Everywhere` first, and then the named groups in the order given.
    pub(super) given: Vec<Given<T>>,
}

impl<T: Value> Entries<T> {
    pub(super) fn new(key: &'static str, kind: GroupKind, sign: Sign) -> Self {
        Self { key, kind, sign, may_be_complex: true, takes_ridges: false, given: Vec::new() }
    }

    pub(super) fn also_on_ridges(self) -> Self {
        Self { takes_ridges: true, ..self }
    }

    /// Refuses imaginary parts unless `S` has them.
    pub(super) fn within<S: Scalar>(self) -> Self {
        Self { may_be_complex: S::IS_COMPLEX, ..self }
    }

    pub(super) fn set(&mut self, group: Selector, datum: Datum<T>) {
        self.given.retain(|given| given.group != group);
        let place = if group.is_everywhere() { 0 } else { self.given.len() };
        let Self { key, kind, sign, may_be_complex, .. } = *self;
        self.given.insert(place, Given { datum, key, kind, group, sign, may_be_complex });
    }

    /// Makes each datum zero, and returns whether any was not.
    pub(super) fn clear(&mut self) -> bool
    where
        T: Default,
    {
        let had_any = !self.given.iter().all(Given::vanishes);
        self.given.iter_mut().for_each(|given| given.datum = Datum::uniform(T::default()));
        had_any
    }

    /// For each label, its datum, which must have been set; or 1, if `is_optional` and none was.
    pub(super) fn required(
        &self,
        mesh: &Mesh,
        is_optional: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Given<T>>>
    where
        T: From<f64>,
    {
        let one =
            (is_optional && self.given.is_empty()).then(|| Given::everywhere(self.key, 1.0.into()));
        let all: Option<_> =
            self.resolve(mesh, warnings)?.into_iter().map(|given| given.or(one.clone())).collect();
        all.ok_or_else(|| {
            Error::setting(self.key, "some region has none; set it for all under \"*\"")
        })
    }

    /// For each label, the index of the entry that holds there. A named group overrides
    /// `Everywhere`, and a group overrides one that contains it, with a warning.
    pub(super) fn choose(
        &self,
        mesh: &Mesh,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Option<usize>>> {
        let cover = |given: &Given<T>| {
            let labels = given.check().and_then(|()| mesh.select(self.kind, &given.group))?;
            if self.kind == GroupKind::Boundary
                && !self.takes_ridges
                && mesh.has_ridges_among(&labels)
            {
                return Err(given.error("needs facets; a group of points or curves takes only a value or a potential, in diffusion and in solids"));
            }
            Ok(labels)
        };
        let covers: Vec<_> = self.given.iter().map(cover).collect::<Result<_>>()?;
        let sizes: Vec<_> =
            covers.iter().map(|cover| cover.iter().filter(|&&covered| covered).count()).collect();
        let is_inside = |inner: usize, outer: usize| {
            sizes[inner] < sizes[outer]
                && covers[inner].iter().zip(&covers[outer]).all(|(&a, &b)| b || !a)
        };
        let choose = |label: usize| {
            let candidates = (0..covers.len()).filter(|&entry| covers[entry][label]);
            let rank = |&entry: &usize| (self.given[entry].group.is_everywhere(), sizes[entry]);
            let Some(chosen) = candidates.clone().min_by_key(rank) else { return Ok(None) };
            let winner = &self.given[chosen];
            for (other, rival) in candidates.map(|other| (other, &self.given[other])) {
                if rival.group.is_everywhere() || rival.datum == winner.datum {
                    continue;
                }
                let (key, kind, inner, outer) = (self.key, self.kind, &winner.group, &rival.group);
                if !is_inside(chosen, other) {
                    return Err(winner.error(format!(
                        "conflicts with {kind} \"{outer}\", which overlaps it and sets another value"
                    )));
                }
                let warning = format!(
                    "{kind} \"{inner}\" lies inside \"{outer}\", and overrides its {key} there"
                );
                if !warnings.contains(&warning) {
                    warnings.push(warning);
                }
            }
            Ok(Some(chosen))
        };
        (0..mesh.groups_of(self.kind).labels.len()).map(choose).collect()
    }

    /// For each label, the datum that holds there.
    pub(super) fn resolve(
        &self,
        mesh: &Mesh,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Option<Given<T>>>> {
        let chosen = self.choose(mesh, warnings)?.into_iter();
        Ok(chosen.map(|entry| entry.map(|entry| self.given[entry].clone())).collect())
    }

    /// The same without the zeros.
    pub(super) fn labelled(&self, mesh: &Mesh, warnings: &mut Vec<String>) -> Result<Labelled<T>> {
        Ok(Labelled(self.resolve(mesh, warnings)?.iter().map(nonzero).collect()))
    }

    /// For each label, where its datum was set.
    pub(super) fn setters(&self, mesh: &Mesh) -> Result<Setters> {
        let setter = |given: Given<T>| (self.key, given.group);
        Ok(self
            .resolve(mesh, &mut Vec::new())?
            .into_iter()
            .map(|given| given.map(setter))
            .collect())
    }

    /// The same for a flag, where it is on.
    pub(super) fn nonzero_setters(&self, mesh: &Mesh) -> Result<Setters> {
        let given = self.labelled(mesh, &mut Vec::new())?.0.into_iter();
        Ok(given.map(|given| given.map(|given| (self.key, given.group))).collect())
    }

    /// For each facet label, the natural condition that acts there; see [`Labelled::on_free_facets`].
    pub(super) fn on_free_facets(
        &self,
        mesh: &Mesh,
        constraints: &Constraints,
        lifting: &[Setters],
        warnings: &mut Vec<String>,
    ) -> Result<Labelled<T>> {
        Ok(self.labelled(mesh, warnings)?.on_free_facets(constraints, lifting, warnings))
    }
}

pub(super) type Setters = Vec<Option<(&'static str, Selector)>>;

/// Whether a named group sets any of these conditions on a label.
pub(super) fn is_named(conditions: &[Setters], label: usize) -> bool {
    conditions.iter().flat_map(|setters| &setters[label]).any(|setter| !setter.1.is_everywhere())
}

/// Whether the group of `inner` overrides that of `outer`: it is named where that is not, or lies inside it.
pub(super) fn overrides<T, U>(mesh: &Mesh, inner: &Given<T>, outer: &Given<U>) -> Result<bool> {
    if inner.group.is_everywhere() || outer.group.is_everywhere() {
        return Ok(!inner.group.is_everywhere());
    }
    let own = mesh.select(inner.kind, &inner.group)?;
    let other = mesh.select(outer.kind, &outer.group)?;
    Ok(own != other && own.iter().zip(&other).all(|(&own, &other)| other || !own))
}

/// The condition that holds each facet label. A facet is either fixed or has one of the `natural` conditions;
/// a named group decides which.
pub(super) fn constraints<T: Value>(
    value: &Entries<T>,
    natural: &[Setters],
    mesh: &Mesh,
    warnings: &mut Vec<String>,
) -> Result<Constraints> {
    let fixed_by = |(label, entry): (usize, Option<usize>)| {
        let Some(entry) = entry else { return Ok(None) };
        let fixed = &value.given[entry].group;
        for (key, group) in natural.iter().filter_map(|setters| setters[label].as_ref()) {
            match (fixed.is_everywhere(), group.is_everywhere()) {
                (true, false) => return Ok(None),
                (false, true) => {}
                _ => {
                    let cause =
                        format!("conflicts with the {} that \"{fixed}\" sets there", value.key);
                    return Err(Error::Datum {
                        key,
                        kind: value.kind,
                        group: group.to_string(),
                        cause,
                    });
                }
            }
        }
        Ok(Some(ConditionId(entry as u32)))
    };
    let chosen = value.choose(mesh, warnings)?.into_iter().enumerate();
    Ok(Constraints::on_labels(chosen.map(fixed_by).collect::<Result<Vec<_>>>()?))
}

/// The checked datum of each label; `None` is zero.
#[derive(Clone)]
pub(super) struct Labelled<T>(pub(super) Vec<Option<Given<T>>>);

impl<T: Value> Labelled<T> {
    pub(super) fn term(&self, label: usize) -> Term {
        Term::of(&self.0[label])
    }

    #[inline]
    pub(super) fn at(&self, label: usize, point: Point) -> Result<T>
    where
        T: Default,
    {
        self.0[label].as_ref().map_or(Ok(T::default()), |given| given.get(point))
    }

    /// The data of the labels that `keeps` accepts.
    pub(super) fn filtered(&self, keeps: impl Fn(usize) -> bool) -> Self {
        let kept = |(label, given): (usize, &Option<_>)| given.clone().filter(|_| keeps(label));
        Self(self.0.iter().enumerate().map(kept).collect())
    }

    /// Warns of each group whose datum is on no label of `acting`, for this `reason`.
    pub(super) fn warn_unless_in(&self, acting: &Self, reason: &str, warnings: &mut Vec<String>) {
        for Given { key, kind, group, .. } in self.0.iter().flatten() {
            let warning = format!("{key} of {kind} \"{group}\" has no effect: {reason}");
            let acts = acting.0.iter().flatten().any(|given| given.group == *group);
            if !acts && !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
    }

    /// Drops the data of fixed facets. What was set everywhere also gives way to any other support,
    /// and to the named groups among `lifting`.
    pub(super) fn on_free_facets(
        &self,
        constraints: &Constraints,
        lifting: &[Setters],
        warnings: &mut Vec<String>,
    ) -> Self {
        let is_lifted = |label: usize| {
            let is_everywhere = self.0[label].as_ref().is_some_and(|own| own.group.is_everywhere());
            is_everywhere && (constraints.supports.has(label) || is_named(lifting, label))
        };
        let acting = self.filtered(|label| !constraints.holds(label) && !is_lifted(label));
        self.warn_unless_in(
            &acting,
            "each of its facets is held, or has another condition",
            warnings,
        );
        acting
    }
}

/// Drops a datum that is zero, so that it costs nothing.
pub(super) fn nonzero<T: Value>(given: &Option<Given<T>>) -> Option<Given<T>> {
    given.clone().filter(|given| !given.vanishes())
}
