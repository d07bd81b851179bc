//! The bytes of an object, with what is worked out from them. The sources of one image share all that.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use anyhow::Result;
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::module::DataModel;
use lockstep_store::{Key, PackedInput, PackedUnit, UnitInputs};

use crate::image::split_attributes;
use crate::input::{Object, read_object};
use crate::machine;
use crate::threads::lock;

/// The jobs of an image follow each other, but lanes may be at work on a few images at once.
const IMAGES_KEPT: usize = 4;

pub struct Binary {
    pub bytes: Vec<u8>,
    pub hash: Key,
    packed: OnceLock<PackedInput>,
    /// By the build attributes that a source brings.
    models: Mutex<HashMap<Option<Vec<u8>>, DataModel>>,
}

impl Binary {
    pub fn new(bytes: Vec<u8>) -> Arc<Self> {
        Arc::new(Self { hash: Key::of(&bytes), bytes, packed: OnceLock::new(), models: Mutex::default() })
    }

    pub fn data_model(&self, flags: &[String]) -> Result<DataModel> {
        let (attributes, _) = split_attributes(flags);
        let mut models = lock(&self.models);
        if let Some(&known) = models.get(&attributes) {
            return Ok(known);
        }
        let model = machine::load_with(&self.bytes, flags)?.data_model();
        Ok(*models.entry(attributes).or_insert(model))
    }
}

/// A source with its object.
pub struct Inputs {
    /// Its own object is empty.
    pub source: UnitInputs,
    pub object: Arc<Binary>,
}

impl Inputs {
    pub fn key(&self) -> Key {
        Key::of_parts([self.source.key(), self.object.hash])
    }

    pub fn pack(&self, key: Key) -> PackedUnit {
        self.source.pack_with(key, self.object.packed.get_or_init(|| PackedInput::of(&self.object.bytes)).clone())
    }
}

#[derive(Default)]
pub struct Binaries(Mutex<Vec<(PathBuf, Arc<Binary>)>>);

impl Binaries {
    pub fn read(&self, object: &Object) -> Result<Arc<Binary>> {
        let Object::Image(path) = object else { return read_object(object).map(Binary::new) };
        let mut kept = lock(&self.0);
        if let Some((_, image)) = kept.iter().find(|(known, _)| known == path) {
            return Ok(image.clone());
        }
        let image = Binary::new(read_object(object)?);
        kept.insert(0, (path.clone(), image.clone()));
        kept.truncate(IMAGES_KEPT);
        Ok(image)
    }
}
