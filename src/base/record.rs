//! Values stored by name, so that the types they come from may gain, lose and reorder fields.

use super::binary::Digest;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The vocabulary of checkpoints. Its encoding is stored, so variants may only be added, and only at the end.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Value {
    #[default]
    Nothing,
    Count(u64),
    Number(f64),
    Numbers(Vec<f64>),
    Text(String),
    Bytes(Bytes),
    List(Vec<Value>),
    Record(BTreeMap<String, Value>),
}

impl Value {
    pub(crate) fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Self)>) -> Self {
        Self::Record(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    /// A record with one more field.
    pub(crate) fn with(mut self, name: &str, value: Self) -> Self {
        if let Self::Record(fields) = &mut self {
            fields.insert(name.to_owned(), value);
        }
        self
    }

    /// Removes a field from a record.
    pub(crate) fn take(&mut self, name: &str) -> Option<Self> {
        if let Self::Record(fields) = self { fields.remove(name) } else { None }
    }

    /// A field that older records lack.
    pub(crate) fn take_or_default<T: Recorded + Default>(&mut self, name: &str) -> Option<T> {
        self.take(name).map_or_else(|| Some(T::default()), T::from_value)
    }

    /// A field of a record as a `T`.
    pub(crate) fn take_as<T: Recorded + Default>(&mut self, name: &str) -> Option<T> {
        T::from_value(self.take(name)?)
    }
}

/// A type that a checkpoint can hold. For a struct, [`recorded!`] implements it.
pub(crate) trait Recorded {
    fn to_value(&self) -> Value;

    /// Overwrites what `value` holds, and leaves the fields that it lacks. None if it is of another shape.
    #[must_use]
    fn load(&mut self, value: Value) -> Option<()>;

    fn from_value(value: Value) -> Option<Self>
    where
        Self: Default,
    {
        let mut loaded = Self::default();
        loaded.load(value).map(|()| loaded)
    }

    /// These two let vectors of numbers be stored whole.
    fn list_to_value(items: &[Self]) -> Value
    where
        Self: Sized,
    {
        Value::List(items.iter().map(Self::to_value).collect())
    }

    fn list_from_value(value: Value) -> Option<Vec<Self>>
    where
        Self: Default,
    {
        let Value::List(items) = value else { return None };
        items.into_iter().map(Self::from_value).collect()
    }
}

/// Stores a struct's fields under the given names, which must never change. Those after `skip` are not stored,
/// and the names after `retired` are in older records alone.
///
/// A field that a stored record lacks keeps the value it had, so a new field breaks no older file.
macro_rules! recorded {
    ($type:ident $(<$($generic:ident),*>)? { $($name:literal: $field:ident),* $(,)? } $(skip { $($skipped:ident),* })? $(retired { $($retired:literal),* })?) => {
        impl $(<$($generic: $crate::base::record::Recorded),*>)? $crate::base::record::Recorded for $type $(<$($generic),*>)? {
            fn to_value(&self) -> $crate::base::record::Value {
                let Self { $($field,)* $($($skipped: _),*)? } = self;
                $crate::base::record::Value::record([$(($name, $crate::base::record::Recorded::to_value($field))),*])
            }

            #[allow(unused_mut, reason = "a record may have no fields")]
            fn load(&mut self, mut value: $crate::base::record::Value) -> Option<()> {
                $(if let Some(field) = value.take($name) {
                    $crate::base::record::Recorded::load(&mut self.$field, field)?;
                })*
                $($(value.take($retired);)*)?
                (value == $crate::base::record::Value::record([])).then_some(())
            }
        }
    };
}
pub(crate) use recorded;

macro_rules! scalar {
    ($type:ty, $variant:ident, $store:expr, $read:expr) => {
        impl Recorded for $type {
            fn to_value(&self) -> Value {
                Value::$variant($store(self))
            }

            fn load(&mut self, value: Value) -> Option<()> {
                let Value::$variant(stored) = value else { return None };
                *self = $read(stored)?;
                Some(())
            }
        }
    };
}

scalar!(u64, Count, u64::clone, Some);
scalar!(usize, Count, |count: &usize| *count as u64, |count| usize::try_from(count).ok());
scalar!(bool, Count, |flag: &bool| u64::from(*flag), |count| Some(count != 0));
scalar!(String, Text, String::clone, Some);
scalar!(Bytes, Bytes, Bytes::clone, Some);
scalar!(Digest, Bytes, |digest: &Digest| Bytes::copy_from_slice(&digest.0), |bytes: Bytes| {
    bytes[..].try_into().ok().map(Digest)
});

impl Recorded for f64 {
    fn to_value(&self) -> Value {
        Value::Number(*self)
    }

    fn load(&mut self, value: Value) -> Option<()> {
        let Value::Number(number) = value else { return None };
        *self = number;
        Some(())
    }

    fn list_to_value(items: &[Self]) -> Value {
        Value::Numbers(items.to_vec())
    }

    fn list_from_value(value: Value) -> Option<Vec<Self>> {
        if let Value::Numbers(numbers) = value { Some(numbers) } else { None }
    }
}

impl<T: Recorded + Default> Recorded for Vec<T> {
    fn to_value(&self) -> Value {
        T::list_to_value(self)
    }

    fn load(&mut self, value: Value) -> Option<()> {
        *self = T::list_from_value(value)?;
        Some(())
    }
}

impl<T: Recorded + Default> Recorded for Option<T> {
    fn to_value(&self) -> Value {
        self.as_ref().map_or(Value::Nothing, T::to_value)
    }

    fn load(&mut self, value: Value) -> Option<()> {
        match value {
            Value::Nothing => *self = None,
            value => self.get_or_insert_default().load(value)?,
        }
        Some(())
    }
}

impl Recorded for Value {
    fn to_value(&self) -> Value {
        self.clone()
    }

    fn load(&mut self, value: Value) -> Option<()> {
        *self = value;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Default, PartialEq)]
    struct Before {
        round: u64,
        x: Vec<f64>,
    }
    recorded!(Before { "round": round, "x": x });

    #[derive(Debug, PartialEq)]
    struct After {
        momentum: f64,
        iterate: Vec<f64>,
        round: u64,
    }
    recorded!(After { "momentum": momentum, "x": iterate, "round": round });

    #[test]
    fn a_struct_that_gains_renames_and_reorders_fields_loads_its_old_record() {
        let mut after = After { momentum: 0.9, iterate: Vec::new(), round: 0 };
        after.load(Before { round: 7, x: vec![1.5, -2.0] }.to_value()).unwrap();
        assert_eq!(after, After { momentum: 0.9, iterate: vec![1.5, -2.0], round: 7 });
        assert_eq!(Before::from_value(after.to_value()), None, "a stored field must not be dropped in silence");
    }
}
