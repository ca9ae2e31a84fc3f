//! Reading files as people save them: compressed, in any encoding, with any line ending.

use crate::base::error::{At, Result, ensure, input};
use crate::base::limits;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

pub(crate) type Reader = Box<dyn Read + Send>;

/// The first bytes of `reader`, and a reader that still starts with them.
pub(crate) fn peek(mut reader: Reader, bytes: u64) -> io::Result<(Vec<u8>, Reader)> {
    let mut head = Vec::new();
    reader.by_ref().take(bytes).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(reader))))
}

/// Opens a file, without the gzip, bzip2 or xz around it.
pub(crate) fn open(path: &Path) -> Result<Reader> {
    let file = File::open(path).at(path.display())?;
    decompressed(Box::new(file)).at(format_args!("{} cannot be read", path.display()))
}

fn decompressed(reader: Reader) -> io::Result<Reader> {
    let (magic, reader) = peek(reader, 6)?;
    Ok(match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(reader)),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Box::new(bzip2::read::MultiBzDecoder::new(reader)),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => Box::new(lzma_rust2::XzReader::new(BufReader::new(reader), true)),
        _ => reader,
    })
}

/// The text with no byte-order mark, and as UTF-8 if it was UTF-16.
pub(crate) fn as_text(reader: Reader) -> io::Result<Reader> {
    let (head, mut reader) = peek(reader, 512)?;
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let (encoding, mark) = Encoding::for_bom(&head).unwrap_or(match (zeros(0), zeros(1)) {
        (0, odd) if odd > head.len() / 4 => (UTF_16LE, 0),
        (even, 0) if even > head.len() / 4 => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    reader.read_exact(&mut [0; 3][..mark])?;
    if encoding == UTF_8 {
        return match head.contains(&0) {
            true => Err(io::Error::other("this is not a text file (it holds zero bytes)")),
            false => Ok(reader),
        };
    }
    let bytes = read_within(reader, (limits::memory_bytes() / 4.0) as u64)?;
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes) {
        Some(text) if !text.contains('\0') => Ok(Box::new(Cursor::new(text.into_owned()))),
        _ => Err(io::Error::other("this is not valid UTF-16; save it as UTF-8")),
    }
}

pub(crate) fn read_within(reader: impl Read, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(most + 1).read_to_end(&mut bytes)?;
    limits::check_size(bytes.len() as u64, most).map_err(io::Error::other)?;
    Ok(bytes)
}

/// A whole file as text whose lines end in `\n`.
pub(crate) struct Text {
    pub(crate) text: String,
    /// It was not UTF-8, no encoding was named, and Windows-1252 was taken.
    pub(crate) guessed: bool,
}

impl Text {
    pub(crate) fn read(reader: Reader, encoding: Option<&str>, most: u64) -> Result<Self> {
        let named = encoding
            .map(|label| {
                Encoding::for_label(label.as_bytes())
                    .ok_or_else(|| input!("--encoding {label} is unknown; try windows-1250, windows-1251 or shift_jis"))
            })
            .transpose()?;
        let bytes = read_within(reader, most).map_err(|cause| input!("{cause}"))?;
        let (mut text, guessed) = match String::from_utf8(bytes) {
            Ok(text) => (text, false),
            Err(other) => {
                // Read by a code page, the accents of a UTF-8 file with one bad byte would all be wrong.
                let accents: usize = other
                    .as_bytes()
                    .utf8_chunks()
                    .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count())
                    .sum();
                let bad_bytes = other.as_bytes().utf8_chunks().count();
                let good = &other.as_bytes()[..other.utf8_error().valid_up_to()];
                ensure!(
                    named.is_some() || accents < bad_bytes,
                    "line {}: a byte is not UTF-8, as the rest of the file is; mend it, or pass --encoding",
                    1 + good.iter().filter(|&&byte| byte == b'\n').count()
                );
                let encoding = named.unwrap_or(WINDOWS_1252);
                let (text, damaged) = encoding.decode_without_bom_handling(other.as_bytes());
                ensure!(!damaged, "this is not {}; name its encoding with --encoding", encoding.name());
                (text.into_owned(), named.is_none())
            }
        };
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(Self { text, guessed })
    }
}

/// Reads a topology, job, sweep or result file.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let reader = as_text(open(path)?).at(format_args!("{} cannot be read", path.display()))?;
    Ok(Text::read(reader, None, limits::SETTINGS_BYTES).at(path.display())?.text)
}

/// The extension in lower case, under any compression suffix.
pub(crate) fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    uncompressed(&name).rsplit_once('.').map(|(_, extension)| extension.to_owned()).unwrap_or_default()
}

pub(crate) fn uncompressed(name: &str) -> &str {
    [".gz", ".bz2", ".xz", ".zip"].iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(name)
}
