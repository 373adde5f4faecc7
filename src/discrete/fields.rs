//! The named fields of a problem, and the components of each node that they take.

use std::ops::Range;

use crate::element::{Basis, Family};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Field {
    /// What results call it.
    pub(crate) name: &'static str,
    /// The element of this field alone.
    pub(crate) element: Basis,
    /// Its components among those of all fields.
    pub(crate) components: Range<usize>,
    /// The unknowns hold it in this unit, which brings its rows to the size of the others.
    pub(crate) unit: f64,
}

/// The fields share their nodes, and the components of a node lie together.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fields(Vec<Field>);

impl Fields {
    pub(crate) fn one(name: &'static str, element: Basis) -> Self {
        Self(Vec::new()).and(name, element, 1.0)
    }

    pub(crate) fn and(mut self, name: &'static str, element: Basis, unit: f64) -> Self {
        let first = self.0.last().map_or(0, |last| last.components.end);
        self.0.push(Field { name, element, components: first..first + element.components(), unit });
        self
    }

    pub(crate) fn all(&self) -> &[Field] {
        &self.0
    }

    /// The element of all fields together.
    pub(crate) fn element(&self) -> Basis {
        match &self.0[..] {
            [first, .., last] => {
                Basis { family: Family::Nodal(last.components.end), ..first.element }
            }
            only => only[0].element,
        }
    }

    /// The place among the fields of the one that has a component.
    pub(crate) fn index_of(&self, component: usize) -> usize {
        self.0.partition_point(|field| field.components.end <= component)
    }

    pub(crate) fn unit_of(&self, component: usize) -> f64 {
        self.0[self.index_of(component)].unit
    }
}
