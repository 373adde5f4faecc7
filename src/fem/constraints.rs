//! Which values are held, and by which of the user's conditions.

use std::ops::Range;

use nalgebra::{Vector3, Vector4};

use super::supports::{Guide, Node, Normal, Rule, RuleKind, Screw, Supports, across};
use crate::mesh::{Carrier, Mesh, Point};

/// One of the fixed values that were given for a field. Where facets meet, the greatest holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ConditionId(pub(crate) u32);

impl ConditionId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// For each facet label, the components that are held there. By default none are.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Constraints {
    /// By component, and then by label.
    fixed_by: Vec<Vec<Option<ConditionId>>>,
    /// The conditions that take no degree of freedom out of the unknowns.
    pub(crate) supports: Supports,
}

impl Constraints {
    /// For a field of one component, from the condition on each label.
    pub(crate) fn on_labels(fixed_by: impl IntoIterator<Item = Option<ConditionId>>) -> Self {
        Self { fixed_by: vec![fixed_by.into_iter().collect()], ..Self::default() }
    }

    /// The components of each part in turn.
    pub(crate) fn stacked<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        Self {
            fixed_by: parts.into_iter().flat_map(|part| part.fixed_by.clone()).collect(),
            ..Self::default()
        }
    }

    pub(crate) fn with(self, supports: Supports) -> Self {
        Self { supports, ..self }
    }

    pub(crate) fn of_components(&self, components: Range<usize>) -> Self {
        let supports = match components.start {
            0 => self.supports.clone(),
            _ => Supports { periods: self.supports.periods.clone(), ..Supports::default() },
        };
        Self { fixed_by: self.fixed_by[components].to_vec(), supports }
    }

    #[inline]
    pub(crate) fn fixed_by(&self, label: usize, component: usize) -> Option<ConditionId> {
        *self.fixed_by.get(component)?.get(label)?
    }

    /// Whether the first `components` are held in the same places, by the same conditions.
    pub(crate) fn holds_alike(&self, components: usize) -> bool {
        (1..components).all(|component| self.fixed_by.get(component) == self.fixed_by.first())
    }

    /// Whether nothing is held or tied.
    pub(crate) fn is_empty(&self) -> bool {
        self.supports.is_empty() && self.fixed_by.iter().flatten().all(Option::is_none)
    }

    /// A vertex of each facet and ridge where a component is fixed.
    pub(crate) fn fixed_vertices(
        &self,
        mesh: &Mesh,
        component: usize,
    ) -> impl Iterator<Item = usize> {
        let facets =
            mesh.facets().iter().map(|facet| (facet.label, mesh.cell(facet.cell as usize)[0]));
        let all = facets.chain(mesh.ridges().iter().map(|ridge| (ridge.label, ridge.ends[0])));
        all.filter(move |&(label, _)| self.fixed_by(label as usize, component).is_some())
            .map(|held| held.1 as usize)
    }

    /// Whether any component is held on a label.
    pub(crate) fn holds(&self, label: usize) -> bool {
        (0..self.fixed_by.len()).any(|component| self.fixed_by(label, component).is_some())
    }
}

impl Constraints {
    /// All that holds a node with so many components, on a piece that has these `glides`.
    pub(crate) fn rules(
        &self,
        mesh: &Mesh,
        node: &Node,
        width: usize,
        glides: &[Screw],
    ) -> Vec<Rule<'_>> {
        let (supports, mut rules) = (&self.supports, Vec::new());
        for (index, label) in node.carriers.iter().map(Carrier::label).enumerate() {
            if node.carriers[..index].iter().any(|earlier| earlier.label() == label) {
                continue;
            }
            for component in (0..width).filter(|&k| self.fixed_by(label, k).is_some()) {
                rules.push(Rule {
                    label,
                    direction: Vector4::ith(component, 1.0),
                    kind: RuleKind::Fixed(component),
                });
            }
            for guide in supports.guides_of(label) {
                if let Guide::Along(axis, value) = guide {
                    let direction = supports.components(&Vector3::ith(*axis, 1.0));
                    rules.push(Rule { label, direction, kind: RuleKind::Along(value) });
                }
            }
        }
        for Normal { direction, label, is_round, spread } in supports.normals(mesh, node) {
            let direction = supports.components(&across(direction, glides, node.point));
            let kind = RuleKind::Normal { is_round, spread, flatness: supports.flatness() };
            rules.push(Rule { label, direction, kind });
        }
        rules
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
