//! Which values are held, and by which of the user's conditions.

use std::ops::Range;

use nalgebra::Vector3;

use crate::mesh::Point;

/// One of the fixed values that were given for a field. Where facets meet, the greatest holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ConditionId(pub(crate) u32);

impl ConditionId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// For each facet label, the components that are held there. By default none are.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Constraints {
    /// By component, and then by label.
    fixed_by: Vec<Vec<Option<ConditionId>>>,
}

impl Constraints {
    /// For a field of one component, from the condition on each label.
    pub(crate) fn on_labels(fixed_by: impl IntoIterator<Item = Option<ConditionId>>) -> Self {
        Self { fixed_by: vec![fixed_by.into_iter().collect()] }
    }

    /// The components of each part in turn.
    pub(crate) fn stacked<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        Self { fixed_by: parts.into_iter().flat_map(|part| part.fixed_by.clone()).collect() }
    }

    pub(crate) fn of_components(&self, components: Range<usize>) -> Self {
        Self { fixed_by: self.fixed_by[components].to_vec() }
    }

    #[inline]
    pub(crate) fn fixed_by(&self, label: usize, component: usize) -> Option<ConditionId> {
        *self.fixed_by.get(component)?.get(label)?
    }

    /// Whether the first `components` are held in the same places, by the same conditions.
    pub(crate) fn holds_alike(&self, components: usize) -> bool {
        (1..components).all(|component| self.fixed_by.get(component) == self.fixed_by.first())
    }

    /// Whether any component is held on a label.
    pub(crate) fn holds(&self, label: usize) -> bool {
        (0..self.fixed_by.len()).any(|component| self.fixed_by(label, component).is_some())
    }
}

/// A degree of freedom whose value is fixed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Constrained {
    pub(crate) point: Point,
    /// For an edge, the vector from its start to its end.
    pub(crate) along: Vector3<f64>,
    pub(crate) component: usize,
    pub(crate) fixed_by: ConditionId,
}
