//! Work shared out among the threads of rayon's pool.
//!
//! rayon compiles its whole scheduler again for every closure that it is given, so all work outside the rounds goes
//! through one instance of it.

use rayon::prelude::*;
use std::sync::{Mutex, MutexGuard, PoisonError};

fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
}

/// Hands a value to or from one thread.
struct Slot<T>(Mutex<Option<T>>);

impl<T> Slot<T> {
    fn new(value: Option<T>) -> Self {
        Self(Mutex::new(value))
    }

    fn lock(&self) -> MutexGuard<'_, Option<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self) -> T {
        self.lock().take().expect("each slot is filled once, and taken once")
    }
}

/// `work` of each number below `count`, in order.
pub(crate) fn map_indices<T: Send>(count: usize, work: &(dyn Fn(usize) -> T + Sync)) -> Vec<T> {
    let results: Vec<Slot<T>> = (0..count).map(|_| Slot::new(None)).collect();
    for_each_index(count, &|index| *results[index].lock() = Some(work(index)));
    results.iter().map(Slot::take).collect()
}

/// `work` of each item, in order.
pub(crate) fn map<S: Send, T: Send>(items: impl IntoIterator<Item = S>, work: impl Fn(S) -> T + Sync) -> Vec<T> {
    let items: Vec<Slot<S>> = items.into_iter().map(|item| Slot::new(Some(item))).collect();
    map_indices(items.len(), &|index| work(items[index].take()))
}

pub(crate) fn for_each<S: Send>(items: impl IntoIterator<Item = S>, work: impl Fn(S) + Sync) {
    map(items, work);
}
