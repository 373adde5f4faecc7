//! Cuts a tetrahedron along the level sets of linear functions, so that a jump inside it can be integrated.

use nalgebra::{Matrix4, Vector4};

/// A part of a tetrahedron: its columns are the barycentric coordinates of its corners.
pub(crate) type Part = Matrix4<f64>;

/// Cuts the parts where the linear function with these values at the whole's corners is zero.
pub(crate) fn cut(mut parts: Vec<Part>, values: Vector4<f64>) -> Vec<Part> {
    let (slack, mut done) = (1e-9 * values.amax(), Vec::new());
    while let Some(part) = parts.pop() {
        let at_corners = part.tr_mul(&values);
        let ((low, below), (high, above)) = (at_corners.argmin(), at_corners.argmax());
        if below > -slack || above < slack {
            done.push(part);
            continue;
        }
        let crossing = part.column(low).lerp(&part.column(high), below / (below - above));
        parts.extend([low, high].map(|corner| {
            let mut half = part;
            half.set_column(corner, &crossing);
            half
        }));
    }
    done
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_beyond_a_plane_have_its_volume() {
        for (values, wanted) in
            [([3.0, -1.0, -1.0, -1.0], 0.75f64.powi(3)), ([1.0, 1.0, -1.0, -1.0], 0.5)]
        {
            let (values, parts) =
                (Vector4::from(values), cut(vec![Part::identity()], values.into()));
            let beyond = parts.iter().filter(|part| part.tr_mul(&values).sum() > 0.0);
            assert!(
                (beyond.map(|part| part.determinant().abs()).sum::<f64>() - wanted).abs() < 1e-14
            );
        }
    }
}
