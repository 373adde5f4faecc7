//! Freudenthal's subdivision of a simplex into nᵈ smaller ones.
//!
//! Its vertices are the integer barycentric points that sum to n. A small cell starts at one of
//! them and moves a unit from coordinate k − 1 to k, for each k in some order; that order is its
//! shape. Two subdivisions by 2 equal one by 4, corner for corner, which is why repeated
//! refinement and the stencil back end describe the same mesh.

/// Integer barycentric coordinates; those beyond the dimension are zero.
pub(crate) type Site = [i32; 4];

#[derive(Clone, Copy)]
pub(crate) struct SmallCell {
    /// Cells of one shape are translates of each other.
    pub(crate) shape: usize,
    pub(crate) corners: [Site; 4],
}

/// The orders of 0..k, for k ≤ 3.
pub(crate) fn permutations(k: usize) -> &'static [[usize; 3]] {
    const ALL: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 0, 1], [1, 2, 0], [2, 1, 0]];
    &ALL[..(1..=k).product()]
}

/// All sites of a `dim`-simplex, with neighbours near each other.
pub(crate) fn sites(dim: usize, n: i32) -> impl Iterator<Item = Site> {
    let up_to = move |axis: usize, left: i32| 0..=if axis <= dim { left } else { 0 };
    up_to(3, n).flat_map(move |z| {
        up_to(2, n - z)
            .flat_map(move |y| up_to(1, n - z - y).map(move |x| [n - x - y - z, x, y, z]))
    })
}

pub(crate) fn cells(dim: usize, n: i32) -> impl Iterator<Item = SmallCell> {
    sites(dim, n).flat_map(move |start| {
        permutations(dim).iter().enumerate().filter_map(move |(shape, steps)| {
            let mut corners = [start; 4];
            for (k, &step) in steps[..dim].iter().enumerate() {
                let mut next = corners[k];
                (next[step], next[step + 1]) = (next[step] - 1, next[step + 1] + 1);
                if next[step] < 0 {
                    return None;
                }
                corners[k + 1] = next;
            }
            Some(SmallCell { shape, corners })
        })
    })
}

/// The small cell that holds the point with these barycentric coordinates.
///
/// Step k raises the sum of the coordinates beyond k by one, and leaves the other such sums alone.
/// So their whole parts give the start, and their fractions the order of the steps.
pub(crate) fn cell_at(dim: usize, n: i32, lambda: &[f64; 4]) -> SmallCell {
    let (mut sums, mut fractions, mut above) = ([n, 0, 0, 0, 0], [0.0; 3], f64::from(n));
    for k in 0..dim {
        above = (f64::from(n) * lambda[k + 1..=dim].iter().sum::<f64>()).min(above).max(0.0);
        sums[k + 1] = (above as i32).min(n - 1);
        fractions[k] = above - f64::from(sums[k + 1]);
    }
    // Of equal fractions the lower step comes first, which keeps the cell inside.
    let mut steps = [0, 1, 2];
    steps[..dim].sort_by(|&a, &b| fractions[b].total_cmp(&fractions[a]));
    let mut corners: [Site; 4] = [std::array::from_fn(|k| sums[k] - sums[k + 1]); 4];
    for (k, &step) in steps[..dim].iter().enumerate() {
        corners[k + 1] = corners[k];
        corners[k + 1][step] -= 1;
        corners[k + 1][step + 1] += 1;
    }
    let shape = permutations(dim).iter().take_while(|&&order| order != steps).count();
    SmallCell { shape, corners }
}

/// The two corners that a site of a lattice with n ≤ 2 lies between, or its one corner twice.
pub(crate) fn between(site: Site) -> [usize; 2] {
    let mut ends = (0..4).filter(|&k| site[k] > 0);
    let first = ends.next().unwrap_or(0);
    [first, ends.next().unwrap_or(first)]
}

/// The barycentric coordinates of a site.
pub(crate) fn barycentric(site: Site) -> [f64; 4] {
    let n: i32 = site.iter().sum();
    site.map(|b| f64::from(b) / f64::from(n))
}

/// The bit mask of a site's odd coordinates. It tells the direction of the edge that the site halves.
pub(crate) fn parity(site: Site) -> usize {
    (0..4).map(|k| (site[k] as usize & 1) << k).sum()
}

/// The refinements that came after the one that made a site.
pub(crate) fn age(site: Site) -> u32 {
    site.iter().fold(0, |bits, part| bits | part).trailing_zeros()
}

/// The even sites at the ends of the edge that a site halves, or an even site twice.
pub(crate) fn ends(site: Site) -> [Site; 2] {
    // Along an edge of the subdivision, the changes in the coordinates alternate in sign.
    let (mut ends, mut step) = ([site; 2], 1);
    for k in (0..4).filter(|&k| site[k] % 2 == 1) {
        (ends[0][k], ends[1][k]) = (site[k] + step, site[k] - step);
        step = -step;
    }
    ends
}

/// Whether an edge of a cell's lattice runs away from the highest of the vertices whose coordinates
/// change along it. Cells that share the edge agree on this.
pub(crate) fn is_backwards([from, to]: [Site; 2], vertices: &[u32]) -> bool {
    let changing = (0..vertices.len()).filter(|&k| from[k] != to[k]);
    changing.max_by_key(|&k| vertices[k]).is_some_and(|k| to[k] < from[k])
}

/// The bit mask of the corners that a site lies between.
pub(crate) fn support(site: &Site) -> usize {
    (0..4).map(|k| usize::from(site[k] > 0) << k).sum()
}
