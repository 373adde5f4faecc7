//! The numbers that vectors and operators hold.

use std::fmt::{Debug, Display};
use std::ops::Neg;

use bytemuck::Pod;
use num_complex::{Complex32, Complex64};
use num_traits::NumAssign;

pub(crate) mod sealed {
    use pulp::Simd;

    /// Arithmetic on one SIMD register of a scalar. Being unreachable, it also seals [`super::Scalar`].
    pub trait Vectorised {
        type Register<V: Simd>: bytemuck::Pod;
        /// a + b
        fn plus<V: Simd>(simd: V, operands: [Self::Register<V>; 2]) -> Self::Register<V>;
        /// a − b
        fn subtract<V: Simd>(simd: V, operands: [Self::Register<V>; 2]) -> Self::Register<V>;
        /// The real type of its parts.
        type Part: super::Scalar;

        /// a b + c, fused where the processor can
        fn multiply_add<V: Simd>(simd: V, operands: [Self::Register<V>; 3]) -> Self::Register<V>;
    }

    macro_rules! vectorised {
        ($scalar:ty, $part:ty, $register:ident, $add:ident, $subtract:ident, $multiply_add:ident) => {
            impl Vectorised for $scalar {
                type Register<V: Simd> = V::$register;
                type Part = $part;

                #[inline(always)]
                fn plus<V: Simd>(simd: V, [a, b]: [V::$register; 2]) -> V::$register {
                    simd.$add(a, b)
                }
                #[inline(always)]
                fn subtract<V: Simd>(simd: V, [a, b]: [V::$register; 2]) -> V::$register {
                    simd.$subtract(a, b)
                }
                #[inline(always)]
                fn multiply_add<V: Simd>(simd: V, [a, b, c]: [V::$register; 3]) -> V::$register {
                    simd.$multiply_add(a, b, c)
                }
            }
        };
    }

    vectorised!(f32, f32, f32s, add_f32s, sub_f32s, mul_add_e_f32s);
    vectorised!(f64, f64, f64s, add_f64s, sub_f64s, mul_add_e_f64s);
    vectorised!(super::Complex32, f32, c32s, add_c32s, sub_c32s, mul_add_e_c32s);
    vectorised!(super::Complex64, f64, c64s, add_c64s, sub_c64s, mul_add_e_c64s);
}

/// `f64` or `Complex64`, or their single-precision forms inside a preconditioner.
pub trait Scalar:
    sealed::Vectorised + NumAssign + Neg<Output = Self> + Pod + Debug + Display + Send + Sync
{
    /// Whether the type has an imaginary part.
    const IS_COMPLEX: bool;
    /// The distance from 1 to the next larger number.
    const EPSILON: f64;

    /// The nearest value to `re + i im`; a real type drops `im`.
    fn from_parts(re: f64, im: f64) -> Self;
    /// The real part.
    fn re(self) -> f64;
    /// The imaginary part.
    fn im(self) -> f64;
    /// The product with a real number.
    fn scaled(self, factor: f64) -> Self;

    /// The nearest value to a real number.
    #[inline(always)]
    fn from_real(re: f64) -> Self {
        Self::from_parts(re, 0.0)
    }

    /// The nearest value in another scalar type.
    #[inline(always)]
    fn cast<T: Scalar>(self) -> T {
        T::from_parts(self.re(), self.im())
    }

    /// The complex conjugate.
    #[inline(always)]
    fn conjugate(self) -> Self {
        Self::from_parts(self.re(), -self.im())
    }

    /// The absolute value.
    #[inline(always)]
    fn modulus(self) -> f64 {
        if Self::IS_COMPLEX { self.re().hypot(self.im()) } else { self.re().abs() }
    }
}

macro_rules! scalars {
    ($real:ty, $complex:ty) => {
        impl Scalar for $real {
            const IS_COMPLEX: bool = false;
            const EPSILON: f64 = <$real>::EPSILON as f64;
            #[inline(always)]
            fn from_parts(re: f64, _: f64) -> Self {
                re as $real
            }
            #[inline(always)]
            fn re(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn im(self) -> f64 {
                0.0
            }
            #[inline(always)]
            fn scaled(self, factor: f64) -> Self {
                self * factor as $real
            }
        }

        impl Scalar for $complex {
            const IS_COMPLEX: bool = true;
            const EPSILON: f64 = <$real>::EPSILON as f64;
            #[inline(always)]
            fn from_parts(re: f64, im: f64) -> Self {
                Self::new(re as $real, im as $real)
            }
            #[inline(always)]
            fn re(self) -> f64 {
                self.re.into()
            }
            #[inline(always)]
            fn im(self) -> f64 {
                self.im.into()
            }
            #[inline(always)]
            fn scaled(self, factor: f64) -> Self {
                self * factor as $real
            }
        }
    };
}

scalars!(f64, Complex64);
scalars!(f32, Complex32);
