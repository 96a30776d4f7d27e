//! Any input as a stream of text: decompressed, and converted from UTF-16.

use std::io::{self, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::DemandError;
use crate::text;

/// How many bytes a format is recognized by.
const HEAD: u64 = 64 << 10;

const GZIP: &[u8] = b"\x1f\x8b";

const CAPTURE: &str = "is a packet capture; export it with `tshark -r FILE -T fields -E header=y \
    -e ip.src -e ip.dst -e ipv6.src -e ipv6.dst -e frame.len`";

/// Binary files: where their mark is, the mark, and what to do about them.
#[rustfmt::skip]
const BINARY: [(usize, &[u8], &str); 16] = [
    (0, GZIP, "is compressed; pipe it through `gzip -dc`"),
    (0, b"\x28\xb5\x2f\xfd", "is compressed; pipe it through `zstd -dc`"),
    (0, b"\xfd7zXZ", "is compressed; pipe it through `xz -dc`"),
    (4, b"1AY&SY", "is compressed; pipe it through `bzip2 -dc`"),
    (257, b"ustar\0", "is a tar archive; unpack it"),
    (257, b"ustar  \0", "is a tar archive; unpack it"),
    (0, b"PK\x03\x04", "is a workbook or a zip archive; save it as CSV"),
    (0, b"\xd0\xcf\x11\xe0", "is a workbook; save it as CSV"),
    (0, b"PAR1\x15", "is a Parquet file; save it as CSV"),
    (0, b"\x93NUMPY", "is a NumPy array; save it with `numpy.savetxt`"),
    (0, b"\x0c\xa5", "is nfcapd's binary file; print it with `nfdump -r FILE -o csv`"),
    (0, b"\xd4\xc3\xb2\xa1", CAPTURE),
    (0, b"\x4d\x3c\xb2\xa1", CAPTURE),
    (0, b"\xa1\xb2\xc3\xd4", CAPTURE),
    (0, b"\xa1\xb2\x3c\x4d", CAPTURE),
    (0, b"\x0a\x0d\x0d\x0a", CAPTURE),
];

pub(super) type Bytes<'a> = Box<dyn Read + 'a>;

pub(super) struct Input<'a> {
    /// The start of the text. Its last line may be cut short.
    pub head: String,
    /// All of the text, the head included.
    pub bytes: Bytes<'a>,
    pub is_gzip: bool,
    pub encoding: &'static str,
}

impl<'a> Input<'a> {
    pub fn open(input: impl Read + 'a) -> Result<Self, DemandError> {
        let (mut head, mut bytes) = peek(Box::new(input))?;
        let is_gzip = head.starts_with(GZIP);
        #[cfg(feature = "gzip")]
        if is_gzip {
            (head, bytes) = peek(Box::new(Gzip(flate2::read::MultiGzDecoder::new(bytes))))?;
        }
        for (at, mark, what) in BINARY {
            if head.get(at..).is_some_and(|rest| rest.starts_with(mark)) {
                return Err(DemandError::File(format!("it {what}")));
            }
        }
        let utf16 = text::utf16(&head);
        if utf16.is_some() {
            let decoded = DecodeReaderBytesBuilder::new().encoding(utf16).build(bytes);
            (head, bytes) = peek(Box::new(decoded))?;
        }
        let head = String::from_utf8_lossy(&head);
        let text = head.trim_start_matches('\u{feff}');
        let marks = (head.len() - text.len()) as u64;
        io::copy(&mut bytes.by_ref().take(marks), &mut io::sink())?;
        Ok(Self {
            head: text.replace('\r', "\n"),
            bytes,
            is_gzip,
            encoding: if utf16.is_some() { "UTF-16" } else { "UTF-8" },
        })
    }
}

/// The first bytes of `input`, and a reader that yields them again.
fn peek(mut input: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut head = Vec::new();
    input.by_ref().take(HEAD).read_to_end(&mut head)?;
    // A terminal would wait for more if it were read again after its end.
    let rest = input.take(if (head.len() as u64) < HEAD {
        0
    } else {
        u64::MAX
    });
    Ok((head.clone(), Box::new(Cursor::new(head).chain(rest))))
}

/// A decoder whose errors say that the compressed data is at fault.
#[cfg(feature = "gzip")]
struct Gzip<'a>(flate2::read::MultiGzDecoder<Bytes<'a>>);

#[cfg(feature = "gzip")]
impl Read for Gzip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        self.0.read(buffer).map_err(|error| match error.kind() {
            InvalidData | InvalidInput | UnexpectedEof => io::Error::other(format!(
                "its gzip data is damaged or cut short ({error}); copy it again once it is complete"
            )),
            _ => error,
        })
    }
}
