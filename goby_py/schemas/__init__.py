"""The project's own message classes, compiled from `proto/`."""

from google.protobuf import descriptor_pool, message_factory


def load_messages(serialized_file: bytes) -> dict[str, object]:
    """Return the names of a generated module, built in a descriptor pool of its own."""
    file = descriptor_pool.DescriptorPool().AddSerializedFile(serialized_file)
    classes = {name: message_factory.GetMessageClass(item) for name, item in file.message_types_by_name.items()}
    return {"DESCRIPTOR": file, **classes}
