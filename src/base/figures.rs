//! Structs of numbers that add up over the sites, so that no code need know where in a vector each number travels.

/// Is shown one run of numbers after another.
pub(crate) type Visitor<'a> = &'a mut dyn FnMut(&mut [f64]);

/// Every site's value has the same shape.
pub(crate) trait Figures: Sized + Send + Sync {
    /// Shows its numbers in a fixed order.
    fn visit(&mut self, visitor: Visitor);

    /// This lets a vector of plain numbers be shown whole.
    fn visit_all(items: &mut [Self], visitor: Visitor) {
        for item in items {
            item.visit(visitor);
        }
    }

    fn numbers(&mut self) -> Vec<f64> {
        let mut numbers = Vec::new();
        self.visit(&mut |run| numbers.extend_from_slice(run));
        numbers
    }

    /// Takes the [`Self::numbers`] of a value of its shape.
    fn set_numbers(&mut self, mut numbers: &[f64]) {
        self.visit(&mut |run| {
            let (own, rest) = numbers.split_at(run.len());
            run.copy_from_slice(own);
            numbers = rest;
        });
    }
}

/// The sum of values that are all at hand; None of none.
pub(crate) fn total<T: Figures>(values: impl Iterator<Item = T>) -> Option<T> {
    values.reduce(|mut total, mut other| {
        let sums: Vec<f64> = total.numbers().iter().zip(other.numbers()).map(|(a, b)| a + b).collect();
        total.set_numbers(&sums);
        total
    })
}

impl Figures for f64 {
    fn visit(&mut self, visitor: Visitor) {
        visitor(std::slice::from_mut(self));
    }

    fn visit_all(items: &mut [Self], visitor: Visitor) {
        visitor(items);
    }
}

impl<T: Figures> Figures for Vec<T> {
    fn visit(&mut self, visitor: Visitor) {
        T::visit_all(self, visitor);
    }
}

impl<T: Figures> Figures for Option<T> {
    fn visit(&mut self, visitor: Visitor) {
        T::visit_all(self.as_mut_slice(), visitor);
    }
}

impl<const N: usize> Figures for [f64; N] {
    fn visit(&mut self, visitor: Visitor) {
        visitor(self);
    }
}

/// Declares a struct of [`Figures`].
macro_rules! figures {
    ($(#[$meta:meta])* $vis:vis struct $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        $vis struct $name { $($(#[$doc])* $vis $field: $type,)* }

        impl $crate::base::figures::Figures for $name {
            fn visit(&mut self, visitor: $crate::base::figures::Visitor) {
                $($crate::base::figures::Figures::visit(&mut self.$field, visitor);)*
            }
        }
    };
}
pub(crate) use figures;
