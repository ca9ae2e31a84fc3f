//! Formats that are not read, and are named in the refusal.

use crate::base::error::{Result, bail};

struct Foreign {
    name: &'static str,
    /// How such a file starts, once it is decompressed.
    starts: &'static [&'static [u8]],
    extensions: &'static [&'static str],
    /// How its own program saves CSV.
    remedy: &'static str,
}

const FOREIGN: [Foreign; 11] = [
    Foreign {
        name: "a Stata file",
        starts: &[b"<stata_dta>", b"\x71\x02\x01\0", b"\x72\x02\x01\0", b"\x73\x02\x01\0"],
        extensions: &["dta"],
        remedy: " (`export delimited`)",
    },
    Foreign {
        name: "an SPSS file",
        starts: &[b"$FL2", b"$FL3"],
        extensions: &["sav", "zsav", "por"],
        remedy: " (`SAVE TRANSLATE`)",
    },
    Foreign {
        name: "a SAS file",
        starts: &[b"HEADER RECORD*******", b"\0\0\0\0\0\0\0\0\0\0\0\0\xc2\xea\x81\x60"],
        extensions: &["sas7bdat", "xpt"],
        remedy: " (`PROC EXPORT`)",
    },
    Foreign {
        name: "an RDS or RData file of R",
        starts: &[b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"],
        extensions: &["rds", "rda", "rdata"],
        remedy: " (`write.csv`)",
    },
    Foreign {
        name: "an ARFF file",
        starts: &[b"@relation", b"@RELATION"],
        extensions: &["arff"],
        remedy: " (Weka's `CSVSaver`)",
    },
    Foreign {
        name: "an old (xls) or password-protected Excel workbook",
        starts: &[b"\xd0\xcf\x11\xe0"],
        extensions: &[],
        remedy: "",
    },
    Foreign {
        name: "an OpenDocument or binary Excel spreadsheet",
        starts: &[],
        extensions: &["ods", "xlsb"],
        remedy: "",
    },
    Foreign { name: "an Arrow (Feather) file", starts: &[b"ARROW1", b"FEA1"], extensions: &["feather"], remedy: "" },
    Foreign { name: "an HDF5 file", starts: &[b"\x89HDF"], extensions: &[], remedy: "" },
    Foreign { name: "an SQLite database", starts: &[b"SQLite format 3"], extensions: &[], remedy: "" },
    Foreign { name: "a NumPy file", starts: &[b"\x93NUMPY"], extensions: &["npz"], remedy: "" },
];

pub(super) fn refuse(head: &[u8], extension: &str) -> Result<()> {
    // An ARFF file may open with comments.
    let mut lines = head.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    let first_line = lines.find(|line| !line.is_empty() && !line.starts_with(b"%")).unwrap_or_default();
    let is_it = |format: &&Foreign| {
        format.extensions.contains(&extension)
            || format.starts.iter().any(|start| head.starts_with(start) || first_line.starts_with(start))
    };
    match FOREIGN.iter().find(is_it) {
        Some(Foreign { name, remedy, .. }) => {
            bail!("this is {name}, which peeropt does not read; save it as CSV{remedy}, Parquet or xlsx")
        }
        None => Ok(()),
    }
}

pub(crate) fn is_foreign_extension(extension: &str) -> bool {
    FOREIGN.iter().any(|format| format.extensions.contains(&extension))
}
