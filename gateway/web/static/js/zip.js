// A ZIP without compression, so that a dropped folder goes to the gateway as one upload.

const UTF8_NAMES = 0x800;
const JANUARY_1980 = 0x21;

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

const crc32 = (bytes) => ~bytes.reduce((crc, byte) => CRC_TABLE[(crc ^ byte) & 255] ^ (crc >>> 8), -1);
const u16 = (...numbers) => numbers.flatMap((number) => [number & 255, (number >>> 8) & 255]);
const u32 = (...numbers) => numbers.flatMap((number) => u16(number, number >>> 16));

/** Takes a Map from each file's path to its bytes. */
export function zip(files) {
  const [entries, directory] = [[], []];
  let [offset, directorySize] = [0, 0];
  for (const [path, bytes] of files) {
    const name = new TextEncoder().encode(path);
    const sizes = u32(crc32(bytes), bytes.length, bytes.length);
    const shared = [...u16(20, UTF8_NAMES, 0, 0, JANUARY_1980), ...sizes, ...u16(name.length, 0)];
    const header = Uint8Array.of(...u32(0x04034b50), ...shared, ...name);
    const record = Uint8Array.of(
      ...u32(0x02014b50),
      ...u16(20),
      ...shared,
      ...u16(0, 0, 0),
      ...u32(0, offset),
      ...name,
    );
    entries.push(header, bytes);
    directory.push(record);
    offset += header.length + bytes.length;
    directorySize += record.length;
  }
  const end = [
    ...u32(0x06054b50),
    ...u16(0, 0, files.size, files.size),
    ...u32(directorySize, offset),
    ...u16(0),
  ];
  return new Blob([...entries, ...directory, Uint8Array.from(end)]);
}
