package api

import "github.com/pmdsfs/pmdsfs/codec"

// ShapeOf returns a shape as it is reported.
func ShapeOf(s codec.Shape) Shape {
	return Shape{string(s.Code), s.Groups, s.Width, s.Local, s.Global, s.Classes, s.Data()}
}

// Codec returns the shape that was reported.
func (s Shape) Codec() codec.Shape {
	return codec.Shape{
		Code: codec.Code(s.Code), Groups: s.Groups, Width: s.Width, Local: s.Local, Global: s.Global, Classes: s.Classes,
	}
}
