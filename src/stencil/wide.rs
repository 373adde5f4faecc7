//! Real arithmetic and vector algebra on one SIMD register of a batch's lanes.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use super::Lanes;

/// A real value in each cell of a batch.
pub(super) type Wide = Lanes<f64>;

/// Some of those values.
#[derive(Clone, Copy)]
pub(super) struct Part<V: Simd>(V, V::f64s);

/// Which of the lanes.
#[derive(Clone, Copy)]
pub(super) struct Cursor<V>(V, usize);

impl<V: Simd> Cursor<V> {
    #[inline(always)]
    pub(super) fn all(simd: V) -> impl Iterator<Item = Self> {
        (0..size_of::<Wide>() / size_of::<V::f64s>()).map(move |part| Self(simd, part))
    }

    #[inline(always)]
    pub(super) fn splat(self, value: f64) -> Part<V> {
        Part(self.0, self.0.splat_f64s(value))
    }

    #[inline(always)]
    pub(super) fn get(self, lanes: &Wide) -> Part<V> {
        Part(self.0, cast_slice::<f64, V::f64s>(lanes)[self.1])
    }

    #[inline(always)]
    pub(super) fn vector(self, [x, y, z]: &[Wide; 3]) -> Triple<V> {
        Triple([self.get(x), self.get(y), self.get(z)])
    }

    #[inline(always)]
    pub(super) fn set(self, lanes: &mut Wide, value: Part<V>) {
        cast_slice_mut::<f64, V::f64s>(lanes)[self.1] = value.1;
    }
}

impl<V: Simd> Part<V> {
    /// self + a b
    #[inline(always)]
    pub(super) fn plus(self, a: Self, b: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(a.1, b.1, self.1))
    }

    #[inline(always)]
    pub(super) fn sqrt(self) -> Self {
        Self(self.0, self.0.sqrt_f64s(self.1))
    }

    #[inline(always)]
    pub(super) fn abs(self) -> Self {
        Self(self.0, self.0.abs_f64s(self.1))
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $instruction:ident),*) => {$(
        impl<V: Simd> $name for Part<V> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.1))
            }
        }
    )*};
}

operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

/// A vector in space. Its methods use no closures, which might miss the instruction set.
#[derive(Clone, Copy)]
pub(super) struct Triple<V: Simd>(pub(super) [Part<V>; 3]);

impl<V: Simd> Triple<V> {
    #[inline(always)]
    pub(super) fn minus(self, Self([x, y, z]): Self) -> Self {
        Self([self.0[0] - x, self.0[1] - y, self.0[2] - z])
    }

    /// self + factor · other
    #[inline(always)]
    pub(super) fn plus(self, factor: Part<V>, Self([x, y, z]): Self) -> Self {
        Self([self.0[0].plus(factor, x), self.0[1].plus(factor, y), self.0[2].plus(factor, z)])
    }

    #[inline(always)]
    pub(super) fn times(self, factor: Part<V>) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor, self.0[2] * factor])
    }

    #[inline(always)]
    pub(super) fn dot(self, Self([x, y, z]): Self) -> Part<V> {
        (self.0[0] * x).plus(self.0[1], y).plus(self.0[2], z)
    }

    #[inline(always)]
    pub(super) fn cross(self, Self([x, y, z]): Self) -> Self {
        let [a, b, c] = self.0;
        Self([b * z - c * y, c * x - a * z, a * y - b * x])
    }
}
