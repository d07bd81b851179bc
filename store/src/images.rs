//! The account of a linked image: what each of its loadable bytes is.

use rusqlite::params;
use serde::{Deserialize, Serialize};

use crate::records::worded;
use crate::{ActiveRun, Error, Result, Store, Verdict};

worded!(
    /// What some bytes of a linked image are.
    #[non_exhaustive]
    Class {
        Code = "code",
        Data = "data",
        Library = "library",
        /// Something that a linker makes, and that has been checked.
        Linker = "linker",
        Padding = "padding",
        Unexplained = "unexplained",
    }
);

/// Some bytes at their run-time address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ByteRange {
    pub address: u64,
    pub size: u64,
    pub symbol: Option<String>,
    pub class: Class,
    /// Of code and data, on their own bytes.
    pub verdict: Option<Verdict>,
    /// The source, library member or object that they came from, or else their section.
    pub origin: Option<String>,
}

impl ByteRange {
    pub fn new(addresses: std::ops::Range<u64>, class: Class) -> Self {
        let size = addresses.end.saturating_sub(addresses.start);
        Self { address: addresses.start, size, symbol: None, class, verdict: None, origin: None }
    }
}

/// A file that a run read, as it was then.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct InputFile {
    /// `image`, `source`, `library` or `flash file`.
    pub role: String,
    pub path: String,
    pub sha256: String,
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImageAccount {
    pub object: String,
    /// By address, without overlap.
    pub ranges: Vec<ByteRange>,
    pub inputs: Vec<InputFile>,
}

impl ImageAccount {
    pub fn bytes(&self, class: Class) -> u64 {
        self.ranges.iter().filter(|range| range.class == class).map(|range| range.size).sum()
    }
}

/// What a run was asked to hold its results to.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Demands {
    /// The percentage of code that must be proved or waived.
    pub required: Option<f64>,
    /// The text of the waiver file.
    pub waivers: Option<String>,
}

impl Store {
    pub fn write_account(&self, run: &ActiveRun, account: &ImageAccount) -> Result<()> {
        self.atomically(|| self.insert_account(run.id, run.shard, account))
    }

    pub(crate) fn insert_account(&self, run: i64, shard: u32, account: &ImageAccount) -> Result<()> {
        let inputs = serde_json::to_string(&account.inputs).map_err(|cause| Error::Damaged(cause.to_string()))?;
        self.execute("DELETE FROM main.images WHERE run = ? AND object = ?", params![run, account.object])?;
        self.execute("INSERT INTO main.images VALUES (NULL, ?, ?, ?, ?)", params![run, shard, account.object, inputs])?;
        let image = self.connection.last_insert_rowid();
        for range in &account.ranges {
            // SQLite's integers are signed, so an address in the upper half of 64 bits is negative.
            let address = range.address.cast_signed();
            let row = params![image, address, range.size, range.symbol, range.class, range.verdict, range.origin];
            self.execute("INSERT INTO main.image_ranges VALUES (?, ?, ?, ?, ?, ?, ?)", row)?;
        }
        Ok(())
    }

    /// The accounts of a run's images, sorted by name.
    pub fn accounts(&self, run: i64) -> Result<Vec<ImageAccount>> {
        self.accounts_where("run = ?", [run])
    }

    pub(crate) fn accounts_where(
        &self,
        condition: &str,
        parameters: impl rusqlite::Params,
    ) -> Result<Vec<ImageAccount>> {
        let sql = format!("SELECT id, object, inputs FROM images WHERE {condition} ORDER BY object");
        self.all(&sql, parameters, |row| {
            let (image, object, inputs): (i64, String, String) = row.try_into()?;
            let inputs = serde_json::from_str(&inputs).map_err(|cause| Error::Damaged(cause.to_string()))?;
            let sql = "SELECT address, size, symbol, class, verdict, origin FROM image_ranges WHERE image = ?
                       ORDER BY address < 0, address";
            let ranges = self.all(sql, [image], |row| {
                let (address, size, symbol, class, verdict, origin): (i64, _, _, _, _, _) = row.try_into()?;
                Ok(ByteRange { address: address.cast_unsigned(), size, symbol, class, verdict, origin })
            })?;
            Ok(ImageAccount { object, ranges, inputs })
        })
    }

    pub fn write_demands(&self, run: &ActiveRun, demands: &Demands) -> Result<()> {
        let row = params![run.id, demands.required, demands.waivers];
        self.execute("INSERT OR REPLACE INTO demands VALUES (?, ?, ?)", row).map(drop)
    }

    pub fn demands(&self, run: i64) -> Result<Demands> {
        let read = |row: &rusqlite::Row| Ok(Demands { required: row.get(0)?, waivers: row.get(1)? });
        Ok(self.first("SELECT required, waivers FROM demands WHERE run = ?", [run], read)?.unwrap_or_default())
    }
}
