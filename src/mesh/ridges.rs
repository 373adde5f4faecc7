//! Groups that are less than facets: points, and in 3D curves. They can only be held.

use std::collections::{BTreeSet, HashMap};

use super::groups::Lesser;
use super::{Elements, Mesh, Ridge};

impl Ridge {
    /// Its vertices, each twice, and itself.
    pub(crate) fn parts(&self) -> [[u32; 2]; 3] {
        let [a, b] = self.ends;
        [[a, a], [b, b], [a, b]]
    }
}

impl Mesh {
    pub(crate) fn ridges(&self) -> &[Ridge] {
        &self.ridges
    }

    /// Adds the groups of points and of curves. An element that is no vertex or edge of a cell is left out.
    pub(super) fn add_ridges(&mut self, lesser: &[Elements; 2]) {
        let mut members = HashMap::<[u32; 2], (BTreeSet<(usize, u32)>, u64)>::new();
        for (dim, elements) in lesser.iter().enumerate() {
            for (index, corners) in elements.corners.chunks_exact(dim + 1).enumerate() {
                let ends = [corners[0].min(corners[dim]), corners[0].max(corners[dim])];
                for &number in &elements.sets[elements.memberships[index] as usize] {
                    let member =
                        members.entry(ends).or_insert((BTreeSet::new(), elements.tags[index]));
                    member.0.insert((dim, number));
                }
            }
        }
        if members.is_empty() {
            return;
        }

        let mut is_listed = vec![false; self.points.len()];
        for &vertex in members.keys().flatten().filter(|&&vertex| vertex != u32::MAX) {
            is_listed[vertex as usize] = true;
        }
        let mut found = Vec::new();
        for cell in self.cells() {
            let listed = || cell.iter().copied().filter(|&vertex| is_listed[vertex as usize]);
            for ends in listed().flat_map(|a| listed().map(move |b| [a, b])) {
                found.extend(members.remove(&ends).map(|member| (ends, member.0)));
            }
        }
        if let Some(first) = members.values().map(|member| member.1).min() {
            self.warnings.push(format!(
                "ignored {} points or lines that are no vertex or edge of a cell, such as element {first}; \
                 to hold one, embed it in Gmsh with Point In Surface or Curve In Volume",
                members.len()
            ));
        }

        found.sort_unstable();
        let groups: BTreeSet<_> = found.iter().flat_map(|(_, groups)| groups).copied().collect();
        let groups = Vec::from_iter(groups);
        let name = |&(dim, number): &(usize, u32)| Lesser {
            dim,
            number,
            name: lesser[dim].names.get(&number).cloned(),
        };
        self.boundaries.lesser = groups.iter().map(name).collect();
        for (ends, own) in found {
            let places = own.iter().map(|group| groups.partition_point(|other| other < group));
            self.ridges.push(Ridge { ends, label: self.boundaries.lesser_label(places.collect()) });
        }
    }

    /// The ridges of a refinement, which has this vertex in the `middle` of each edge that it halves.
    pub(super) fn split_ridges(&self, middle: impl Fn([u32; 2]) -> Option<u32>) -> Vec<Ridge> {
        let (mut pending, mut ridges) = (self.ridges.clone(), Vec::new());
        while let Some(ridge @ Ridge { ends, label }) = pending.pop() {
            match (ends[0] != ends[1]).then(|| middle(ends)).flatten() {
                Some(new) => pending
                    .extend(ends.map(|end| Ridge { ends: [end.min(new), end.max(new)], label })),
                None => ridges.push(ridge),
            }
        }
        ridges
    }
}
