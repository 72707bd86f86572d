#include "bundle.hpp"

#include <array>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <memory>

#include "error.hpp"

namespace rcflow {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "bundles are little-endian");

constexpr uint32_t kFormatVersion = 1;
constexpr size_t kMaxBytes = size_t{1} << 31;
constexpr int kMaxElements = 1 << 28;

struct Header {
  char magic[8];
  uint32_t version, manifest_size;
  uint64_t payload_size;
  uint32_t manifest_crc, payload_crc;
};

uint32_t crc32(std::string_view bytes) {
  std::array<uint32_t, 256> table{};
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    uint32_t entry = byte;
    for (int bit = 0; bit < 8; ++bit) entry = (entry >> 1) ^ (entry & 1 ? 0xEDB88320u : 0u);
    table[byte] = entry;
  }
  uint32_t crc = ~0u;
  for (const char byte : bytes) crc = table[(crc ^ static_cast<uint8_t>(byte)) & 0xFF] ^ (crc >> 8);
  return ~crc;
}

}  // namespace

int element_count(const Shape &shape) {
  int64_t count = 1;
  for (const int size : shape) {
    count *= size;
    require_bundle(count <= kMaxElements, "a tensor is too large");
  }
  return static_cast<int>(count);
}

Bundle::Bundle(std::string_view bytes) {
  Header header;
  if (bytes.size() < sizeof header || bytes.substr(0, sizeof header.magic) != "RCFLOW\r\n")
    throw Error(RCFLOW_BAD_BUNDLE, "expected an .rcflow bundle, got a file without its header");
  std::memcpy(&header, bytes.data(), sizeof header);
  if (header.version != kFormatVersion)
    throw Error(RCFLOW_BAD_BUNDLE, "expected bundle format " + std::to_string(kFormatVersion) +
                                       ", got " + std::to_string(header.version) +
                                       ": the file is damaged, or needs a newer library");
  bytes.remove_prefix(sizeof header);
  require_bundle(header.manifest_size <= bytes.size() &&
                     header.payload_size == bytes.size() - header.manifest_size,
                 "its size is not what its header says");
  const auto text = bytes.substr(0, header.manifest_size), payload = bytes.substr(text.size());
  require_bundle(crc32(text) == header.manifest_crc && crc32(payload) == header.payload_crc,
                 "its checksum does not match");
  manifest_ = Json::parse(text);
  payload_ = payload;
}

Bundle Bundle::from_file(const char *path) {
  const std::unique_ptr<FILE, void (*)(FILE *)> file(std::fopen(path, "rb"),
                                                     [](FILE *open) { std::fclose(open); });
  std::string bytes;
  char block[4096];
  while (const size_t count = file ? std::fread(block, 1, sizeof block, file.get()) : 0) {
    bytes.append(block, count);
    require_bundle(bytes.size() <= kMaxBytes, "it is larger than 2 GiB");
  }
  if (!file || std::ferror(file.get()))
    throw Error(RCFLOW_BAD_BUNDLE, std::string(path) + ": " + std::strerror(errno));
  return Bundle(bytes);
}

Array Bundle::array(const Json &reference) const {
  Array array;
  for (const Json &size : reference["shape"].items())
    array.shape.push_back(size.size(1, kMaxElements));
  const size_t count = element_count(array.shape);
  const auto offset = static_cast<size_t>(reference["offset"].integer(0, payload_.size()));
  require_bundle(count <= (payload_.size() - offset) / sizeof(float),
                 "an array lies outside the payload");
  array.values.resize(count);
  std::memcpy(array.values.data(), payload_.data() + offset, count * sizeof(float));
  for (const float value : array.values)
    require_bundle(std::isfinite(value), "an array holds NaN or infinity");
  return array;
}

}  // namespace rcflow
