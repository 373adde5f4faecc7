//! The constants from the smoothers themselves, in time proportional to the levels' sizes.
//!
//! Smoothing before the coarse correction is Rᵀ, and after it R. Each norm in the metric of S = (R + Rᵀ)/2
//! is then the largest eigenvalue of a pencil.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::constants::Schwarz;
use super::pencil::{Images, largest};
use super::spaces::{LANCZOS_STEPS, Map, Spaces, Vector};
use crate::error::Result;
use crate::krylov::extreme_eigenvalues;
use crate::linalg::{Arena, Operator, Workspace};
use crate::multigrid::{Smoother, Start};
use crate::study::Adaptive;

/// A *stack* has a value for each changed basis function of each level in turn.
struct Levels<'a> {
    spaces: Spaces<'a>,
    base: &'a dyn Operator<f64>,
    /// Each level's part of a stack.
    spans: Vec<Range<usize>>,
    /// Those of the levels' matrices, as a stack.
    diagonals: Vector,
}

/// Measures the hierarchy of an adaptive run with linear or edge elements, with its own smoothers.
pub fn schwarz(run: &Adaptive) -> Result<Schwarz> {
    let spaces = Spaces::of(run)?;
    let (mut spans, mut diagonals) =
        (Vec::from_iter(std::iter::once(0..spaces.base)), vec![1.0; spaces.base]);
    for level in spaces.levels {
        spans.push(diagonals.len()..diagonals.len() + level.changed.len());
        diagonals.extend(level.matrix.diagonal());
    }
    let levels = Levels {
        spaces,
        base: &*run.stage().ladder.cycle.base,
        spans,
        diagonals: diagonals.into(),
    };
    let tasks = [Levels::c1, Levels::omega, Levels::c2, Levels::c0, Levels::contraction];
    let found: Vec<_> =
        tasks.par_iter().with_max_len(1).map(|task| task(&levels)).collect::<Result<_>>()?;
    Ok(Schwarz {
        c1: found[0],
        omega: found[1],
        c2: found[2],
        c0: found[3],
        ..levels.spaces.contracting(found[4])
    }
    .judged())
}

/// The largest of some numbers, or NaN if any is.
fn most(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most, value| if value > most || value.is_nan() { value } else { most })
}

fn joined(first: &Vector, second: &Vector) -> Vector {
    [first.as_slice(), second.as_slice()].concat().into()
}

fn halves(both: &Vector) -> [Vector; 2] {
    [0, both.len() / 2].map(|start| both.rows(start, both.len() / 2).into())
}

impl Levels<'_> {
    /// Lends enough workspace for any level.
    fn with_work<T>(&self, task: impl FnOnce(&Smoothers) -> T) -> Result<T> {
        let bytes = self
            .spaces
            .levels
            .iter()
            .map(|level| level.smoother.workspace())
            .fold(self.base.workspace(), usize::max);
        Ok(task(&Smoothers { levels: self, arena: Arena::new(bytes)?.into() }))
    }

    /// Iᵢᵀ A Iᵢ y
    fn product(&self, i: usize, y: &Vector) -> Vector {
        match i.checked_sub(1) {
            Some(level) => self.spaces.levels[level].matrix.times(y.as_slice()).into(),
            None => self.spaces.test(0, self.spaces.a(&self.spaces.include(0, y))),
        }
    }

    /// About Sᵢ⁻¹ y.
    fn scaled(&self, i: usize, y: Vector) -> Vector {
        if i == 0 { self.product(0, &y) } else { y.component_mul(&self.part(&self.diagonals, i)) }
    }

    fn part(&self, stack: &Vector, i: usize) -> Vector {
        Vector::from_column_slice(&stack.as_slice()[self.spans[i].clone()])
    }

    fn each(&self, stack: &Vector, map: &dyn Fn(usize, Vector) -> Vector) -> Vector {
        let mut mapped = Vec::with_capacity(stack.len());
        (0..self.spans.len())
            .for_each(|i| mapped.extend_from_slice(map(i, self.part(stack, i)).as_slice()));
        mapped.into()
    }

    /// From the finest level down: each level's share of what is left of the load `r`, after A times what `add` has given above it.
    fn down(
        &self,
        mut r: Vec<f64>,
        add: &mut dyn FnMut(usize, &Vector) -> Option<Vector>,
    ) -> Vector {
        let mut shares = Vector::zeros(self.diagonals.len());
        for (i, level) in self.spaces.levels.iter().enumerate().rev() {
            let share = Vector::from_iterator(
                level.changed.len(),
                level.changed.iter().map(|&unknown| r[unknown as usize]),
            );
            shares.as_mut_slice()[self.spans[i + 1].clone()].copy_from_slice(share.as_slice());
            if let Some(step) = add(i + 1, &share) {
                level.subtract_products(
                    (step.as_slice(), self.product(i + 1, &step).as_slice()),
                    &mut r,
                );
            }
            level.restrict(&mut r);
        }
        shares.as_mut_slice()[..self.spaces.base].copy_from_slice(&r[..self.spaces.base]);
        shares
    }

    /// From the coarsest level up: the sum of `first`, and of what `add` gives for each level and the sum so far.
    fn up(&self, first: &Vector, add: &mut dyn FnMut(usize, &[f64]) -> Vector) -> Vec<f64> {
        let mut x = vec![0.0; self.spaces.transfers[0].columns()];
        x[..first.len()].copy_from_slice(first.as_slice());
        for (i, level) in self.spaces.levels.iter().enumerate() {
            level.prolong(&mut x);
            let step = add(i + 1, &x);
            level.add_changed(&mut x, step.as_slice());
        }
        x
    }

    /// Iᵢᵀ A x, for i > 0.
    fn tested(&self, i: usize, x: &[f64]) -> Vector {
        self.spaces.levels[i - 1].products(x).into()
    }

    fn omega(&self) -> Result<f64> {
        self.with_work(|smoothers| {
            most(self.spans.iter().enumerate().map(|(i, span)| {
                let images = |y: &Vector| {
                    let [r, s] = smoothers.with_mean(i, y);
                    [smoothers.before(i, &self.product(i, &r)), s]
                };
                largest(span.len(), &images, &|y| self.scaled(i, y))
            }))
        })
    }

    /// The norm of R, as the largest eigenvalue of [0 R; Rᵀ 0].
    fn c2(&self) -> Result<f64> {
        self.with_work(|smoothers| {
            most(self.spans.iter().enumerate().map(|(i, span)| {
                let images = |both: &Vector| {
                    let [[rx, sx], [ry, sy]] = halves(both).map(|y| smoothers.with_mean(i, &y));
                    [joined(&ry, &(&sx * 2.0 - rx)), joined(&sx, &sy)]
                };
                largest(2 * span.len(), &images, &|both| {
                    let [x, y] = halves(&both).map(|y| self.scaled(i, y));
                    joined(&x, &y)
                })
            }))
        })
    }

    /// The same for the strictly lower blocks of Rᵢᵀ Iᵢᵀ A Iⱼ Rⱼ.
    fn c1(&self) -> Result<f64> {
        self.with_work(|smoothers| {
            let before = |stack: &Vector| self.each(stack, &|i, y| smoothers.before(i, &y));
            let images = |both: &Vector| {
                let [x, y] = halves(both);
                let [rx, ry] =
                    [&x, &y].map(|stack| self.each(stack, &|i, y| smoothers.after(i, &y)));
                let mut lower = vec![0.0; self.spaces.base];
                self.up(&self.part(&ry, 0), &mut |i, sum| {
                    lower.extend_from_slice(self.tested(i, sum).as_slice());
                    self.part(&ry, i)
                });
                let upper = -self
                    .down(vec![0.0; self.spaces.transfers[0].columns()], &mut |i, _| {
                        Some(self.part(&rx, i))
                    });
                [
                    joined(&before(&lower.into()), &before(&upper)),
                    joined(&(rx + before(&x)), &(ry + before(&y))) / 2.0,
                ]
            };
            let scaled = |both: Vector| {
                let [x, y] =
                    halves(&both).map(|stack| self.each(&stack, &|i, y| self.scaled(i, y)));
                joined(&x, &y)
            };
            largest(2 * self.diagonals.len(), &images, &scaled)
        })
    }

    /// The least eigenvalue of B A, where B takes a load on the cycle's unknowns to a function of them.
    fn least(&self, b: &(dyn Fn(Vec<f64>) -> Vec<f64> + Sync)) -> Result<f64> {
        let [up, down] = &self.spaces.transfers;
        let map =
            Map(self.spaces.a.rows(), |f: Vector| up.times(&b(down.times(f.as_slice()))).into());
        Ok(extreme_eigenvalues(&map, self.spaces.a, LANCZOS_STEPS)?.smallest)
    }

    fn c0(&self) -> Result<f64> {
        let least = self.with_work(|smoothers| {
            self.least(&|load| {
                let shares = self.down(load, &mut |_, _| None);
                let step = |i: usize| {
                    let [_, mean] = smoothers.with_mean(i, &self.part(&shares, i));
                    mean
                };
                self.up(&step(0), &mut |i, _| step(i))
            })
        });
        Ok(least??.max(0.0).recip())
    }

    /// E E* is the error of the V-cycle that visits the coarsest level twice.
    fn contraction(&self) -> Result<f64> {
        let least = self.with_work(|smoothers| {
            self.least(&|load| {
                let mut steps = Vec::new();
                let shares = self.down(load, &mut |i, share| {
                    steps.push(smoothers.before(i, share));
                    steps.last().cloned()
                });
                let again = |i: usize, step: Vector, rest: Vector| {
                    smoothers.after(i, &(rest - self.product(i, &step))) + step
                };
                let first =
                    again(0, smoothers.before(0, &self.part(&shares, 0)), self.part(&shares, 0));
                self.up(&first, &mut |i, sum| {
                    again(
                        i,
                        steps[steps.len() - i].clone(),
                        self.part(&shares, i) - self.tested(i, sum),
                    )
                })
            })
        });
        Ok((1.0 - least??).max(0.0))
    }
}

/// The levels' smoothers, from zero.
struct Smoothers<'a> {
    levels: &'a Levels<'a>,
    arena: Mutex<Arena>,
}

impl Smoothers<'_> {
    fn run(
        &self,
        i: usize,
        b: &Vector,
        smooth: impl FnOnce(&dyn Smoother<f64>, &mut [f64], &mut Workspace),
    ) -> Vector {
        let (mut x, mut arena) =
            (Vector::zeros(b.len()), self.arena.lock().unwrap_or_else(PoisonError::into_inner));
        match i.checked_sub(1) {
            Some(level) => smooth(
                &*self.levels.spaces.levels[level].smoother,
                x.as_mut_slice(),
                arena.workspace(),
            ),
            None => self.levels.base.apply(b.as_slice(), x.as_mut_slice(), arena.workspace()),
        }
        x
    }

    /// Rᵢᵀ b
    fn before(&self, i: usize, b: &Vector) -> Vector {
        self.run(i, b, |smoother, x, work| smoother.presmooth(b.as_slice(), x, Start::Zero, work))
    }

    /// Rᵢ b
    fn after(&self, i: usize, b: &Vector) -> Vector {
        self.run(i, b, |smoother, x, work| smoother.postsmooth(b.as_slice(), x, work))
    }

    /// Rᵢ b and Sᵢ b
    fn with_mean(&self, i: usize, b: &Vector) -> Images {
        let after = self.after(i, b);
        let mean = (self.before(i, b) + &after) / 2.0;
        [after, mean]
    }
}
