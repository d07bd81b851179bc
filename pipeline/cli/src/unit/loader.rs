//! Loads units one after another. The sources of one image share it, so that its size is paid once and not for each.

use anyhow::Result;
use lockstep_store::{Key, Store, UnitInputs};

use super::{Loaded, Rejection};
use crate::image::split_attributes;
use crate::machine;

#[derive(Default)]
pub struct Loader {
    /// The object that was given last, with its hash.
    object: Option<(Key, Vec<u8>)>,
    /// That object as it was read last, with the build attributes for that.
    read: Option<(machine::Object, Option<Vec<u8>>)>,
    /// Its last unit.
    last: Option<Loaded>,
    /// The key of that unit, if it came from a store.
    stored: Option<Key>,
}

impl Loader {
    pub fn set_object(&mut self, hash: Key, bytes: Vec<u8>) {
        *self = Self { object: Some((hash, bytes)), ..Self::default() };
    }

    /// Empty before the first.
    pub fn object(&self) -> &[u8] {
        self.object.as_ref().map_or(&[], |(_, bytes)| bytes)
    }

    /// With the object that was given last, in place of that of `inputs`.
    pub fn load(&mut self, inputs: &UnitInputs) -> Result<&Loaded, Rejection> {
        let (attributes, _) = split_attributes(&inputs.flags);
        self.stored = None;
        self.last = None;
        let read = match self.read.take().filter(|(_, earlier)| *earlier == attributes) {
            Some(read) => read,
            None => match machine::load_with(self.object(), &inputs.flags) {
                Ok(object) => (object, attributes),
                Err(cause) => return Err(Rejection::Object(format!("{cause:#}"))),
            },
        };
        let (whole, _) = self.read.insert(read);
        Ok(self.last.insert(Loaded::with_object(inputs, whole)?))
    }

    /// Reads a stored unit but for its object, which becomes the one that was given last.
    pub fn fetch(&mut self, store: &Store, unit: Key) -> Result<UnitInputs> {
        let (inputs, hash) = store.unit_without_object(unit)?;
        if self.object.as_ref().is_none_or(|(known, _)| *known != hash) {
            self.set_object(hash, store.input(hash)?);
        }
        Ok(inputs)
    }

    /// It costs nothing if it is the unit that was asked for last.
    pub fn load_stored(&mut self, store: &Store, unit: Key) -> Result<&Loaded> {
        if self.stored != Some(unit) {
            let inputs = self.fetch(store, unit)?;
            self.load(&inputs)?;
            self.stored = Some(unit);
        }
        Ok(self.last.as_ref().expect("it has just been loaded"))
    }
}
