//! Arrow's six string and binary types, to and from plain bytes.

use std::sync::Arc;

use arrow::{
    array::{
        Array, ArrayAccessor, ArrayRef, AsArray, GenericByteArray, GenericByteViewArray, make_view,
    },
    buffer::{Buffer, NullBuffer, OffsetBuffer},
    datatypes::{
        BinaryType, BinaryViewType, ByteArrayType, ByteViewType, DataType, LargeBinaryType,
        LargeUtf8Type, StringViewType, Utf8Type,
    },
};

/// The most bytes that 32-bit offsets reach, and so that one block's text may have.
pub(crate) const MOST_BYTES: usize = i32::MAX as usize;
const LONGEST_INLINE: u32 = 12;

pub(crate) fn is_bytes(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(
        data_type,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView
    )
}

/// Gives the bytes of a row that is not null.
pub(crate) type ValueAt<'a> = dyn Fn(usize) -> &'a [u8] + 'a;

/// Absent unless the array holds strings or binaries.
pub(crate) fn value_at(array: &dyn Array) -> Option<Box<ValueAt<'_>>> {
    fn of<'a, T: AsRef<[u8]> + ?Sized + 'a>(
        array: impl ArrayAccessor<Item = &'a T> + 'a,
    ) -> Box<ValueAt<'a>> {
        Box::new(move |row| array.value(row).as_ref())
    }
    Some(match array.data_type() {
        DataType::Utf8 => of(array.as_string::<i32>()),
        DataType::LargeUtf8 => of(array.as_string::<i64>()),
        DataType::Utf8View => of(array.as_string_view()),
        DataType::Binary => of(array.as_binary::<i32>()),
        DataType::LargeBinary => of(array.as_binary::<i64>()),
        DataType::BinaryView => of(array.as_binary_view()),
        _ => return None,
    })
}

/// Each row's bytes, empty for a null.
pub(crate) fn values_of(array: &dyn Array) -> Option<Vec<&[u8]>> {
    let (value_at, nulls) = (value_at(array)?, array.nulls());
    let value = |row| {
        if nulls.is_some_and(|nulls| nulls.is_null(row)) {
            &[][..]
        } else {
            value_at(row)
        }
    };
    Some((0..array.len()).map(value).collect())
}

/// Values that lie end to end.
pub(crate) struct Joined {
    pub bytes: Buffer,
    pub lengths: Vec<u32>,
}

impl Joined {
    /// # Safety
    ///
    /// The type must be one of the six. The lengths must add up to the size of `bytes`, and to
    /// no more than [`MOST_BYTES`]. For a string type each value must be UTF-8. `nulls` must
    /// have a bit for each value.
    pub unsafe fn into_array(self, data_type: &DataType, nulls: Option<NullBuffer>) -> ArrayRef {
        // SAFETY: the caller vouches for all that these need.
        unsafe {
            match data_type {
                DataType::Utf8 => self.with_offsets::<Utf8Type>(nulls),
                DataType::LargeUtf8 => self.with_offsets::<LargeUtf8Type>(nulls),
                DataType::Binary => self.with_offsets::<BinaryType>(nulls),
                DataType::LargeBinary => self.with_offsets::<LargeBinaryType>(nulls),
                DataType::Utf8View => self.with_views::<StringViewType>(nulls),
                _ => self.with_views::<BinaryViewType>(nulls),
            }
        }
    }

    unsafe fn with_offsets<T: ByteArrayType>(self, nulls: Option<NullBuffer>) -> ArrayRef {
        let offsets = OffsetBuffer::from_lengths(self.lengths.iter().map(|&len| len as usize));
        // SAFETY: see `into_array`.
        Arc::new(unsafe { GenericByteArray::<T>::new_unchecked(offsets, self.bytes, nulls) })
    }

    unsafe fn with_views<T: ByteViewType>(self, nulls: Option<NullBuffer>) -> ArrayRef {
        let (bytes, mut start, mut longest) = (self.bytes.as_slice(), 0, 0);
        let views = self.lengths.iter().map(|&len| {
            let view = view_at(bytes, start, len);
            start += len as usize;
            longest = longest.max(len);
            view
        });
        let views: Vec<u128> = views.collect();
        let buffers = if longest > LONGEST_INLINE {
            vec![self.bytes]
        } else {
            Vec::new()
        };
        // SAFETY: see `into_array`. Views that are not inline point into buffer 0.
        Arc::new(unsafe { GenericByteViewArray::<T>::new_unchecked(views.into(), buffers, nulls) })
    }
}

/// Builds a view with no branch on its length, which real text makes unpredictable.
#[inline(always)]
fn view_at(bytes: &[u8], start: usize, len: u32) -> u128 {
    /// By length, the bits of a view that hold the value or its prefix.
    static KEPT: [u128; 14] = {
        let mut kept = [(u32::MAX as u128) << 32; 14];
        let mut len = 0;
        while len <= LONGEST_INLINE as usize {
            kept[len] = ((1 << (len * 8)) - 1) << 32;
            len += 1;
        }
        kept
    };
    let Some(head) = bytes[start..].first_chunk::<16>() else {
        return make_view(&bytes[start..][..len as usize], 0, start as u32);
    };
    let offset = std::hint::select_unpredictable(len > LONGEST_INLINE, start as u32, 0);
    let kept = KEPT[len.min(LONGEST_INLINE + 1) as usize];
    (u128::from_le_bytes(*head) << 32) & kept | u128::from(len) | u128::from(offset) << 96
}
