// The first byte of each value. These numbers are stored in Redis: add to them, never change one. See README.md.
export const Undefined = 0;
export const Null = 1;
export const False = 2;
export const True = 3;
export const Int = 4;
export const Double = 5;
export const Text = 6;
export const Big = 7;
export const Seen = 8;
export const Shaped = 9;
export const Gapped = 10;
export const Dense = 11;
export const End = 12;
export const Later = 13;
export const Instance = 14;
export const Record = 15;
export const Sparse = 16;
export const Map = 17;
export const Set = 18;
export const Error = 19;
export const Date = 20;
export const RegExp = 21;
export const Boxed = 22;
export const Url = 23;
export const Query = 24;
export const Bytes = 25;
export const Resizable = 26;
export const View = 27;
export const Item = 28;
export const Packed = 29;
export const Live = 30;
/** `Dense`, where every element is a number and some are not integers. Never written for another machine. */
export const Numbers = 31;
/** Added to a value's first object tag if each `Seen` in it names a recent object. Never written for another machine. */
export const RecentOnly = 32;
/** This and every tag above it is the integer `tag - Small`. */
export const Small = 64;
