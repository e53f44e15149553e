//! A value for each axis, stored once where all are the same.

#[derive(Clone, Debug, PartialEq)]
pub struct PerAxis<T>(Vec<T>);

impl<T> PerAxis<T> {
    pub fn all(value: T) -> Self {
        Self(vec![value])
    }

    /// The one value, if all axes have it.
    pub fn shared(&self) -> Option<&T> {
        self.0.first().filter(|_| self.0.len() == 1)
    }

    /// Every value that occurs.
    pub fn values(&self) -> &[T] {
        &self.0
    }

    pub fn map<U>(&self, function: impl FnMut(&T) -> U) -> PerAxis<U> {
        PerAxis(self.0.iter().map(function).collect())
    }

    pub fn zip<U, V>(&self, other: &PerAxis<U>, function: impl Fn(&T, &U) -> V) -> PerAxis<V> {
        PerAxis((0..self.0.len().max(other.0.len())).map(|j| function(&self[j], &other[j])).collect())
    }
}

impl<T: PartialEq> FromIterator<T> for PerAxis<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut values = Vec::from_iter(values);
        if values.iter().all(|value| *value == values[0]) {
            values.truncate(1);
        }
        Self(values)
    }
}

impl<T> std::ops::Index<usize> for PerAxis<T> {
    type Output = T;

    #[inline]
    fn index(&self, axis: usize) -> &T {
        &self.0[axis.min(self.0.len() - 1)]
    }
}
