package protobuf

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxDepth is how many messages of a payload may be open at once.
const maxDepth = 1000

func (codec) Unmarshal(payload []byte, into any) error {
	message, ok := into.(proto.Message)
	if !ok {
		return errNotMessage
	}
	target := message.ProtoReflect()
	if !target.IsValid() {
		return fmt.Errorf("cannot unmarshal into a nil %T", into)
	}
	err := check(payload, target.Descriptor(), 1)
	if err == nil {
		err = proto.Unmarshal(payload, message)
	}
	if err != nil {
		return fmt.Errorf("invalid protobuf payload: %w", err)
	}
	return nil
}

// check holds an encoded message against its schema. proto.Unmarshal alone would
// drop a mistyped field in silence, and names no cause for a malformed one.
func check(encoded []byte, schema protoreflect.MessageDescriptor, depth int) error {
	if depth > maxDepth {
		return fmt.Errorf("nested too deeply: the depth limit is %d", maxDepth)
	}
	fields := schema.Fields()
	for len(encoded) > 0 {
		f, err := nextField(&encoded)
		if err != nil {
			return fmt.Errorf("in %s, %w", schema.FullName(), err)
		}
		declared := fields.ByNumber(f.number)
		if declared == nil {
			continue
		}
		wanted := wireTypeOf(declared.Kind())
		packed := f.wireType == protowire.BytesType && declared.IsList() && wanted != protowire.StartGroupType
		if f.wireType != wanted && !packed {
			return mistyped(string(declared.FullName()), f.wireType, wanted)
		}
		if declared.Kind() == protoreflect.MessageKind {
			if err := check(f.contents, declared.Message(), depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

func wireTypeOf(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind:
		return protowire.BytesType
	case protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type
	case protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind, protoreflect.DoubleKind:
		return protowire.Fixed64Type
	case protoreflect.GroupKind:
		return protowire.StartGroupType
	}
	return protowire.VarintType
}
