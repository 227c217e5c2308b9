package codec_test

import (
	"bytes"
	"crypto/subtle"
	"fmt"
	"log"

	"github.com/pmdsfs/pmdsfs/codec"
)

// Encode a stripe, lose a chunk, and repair it from half of what Reed-Solomon would read.
func Example() {
	shape := codec.Shape{Code: codec.Access, Groups: 2, Width: 8, Local: 2, Global: 2}
	c, err := codec.New(shape)
	if err != nil {
		log.Fatal(err)
	}
	planes := make([][]byte, shape.Chunks()*shape.Planes())
	for i := range planes {
		planes[i] = make([]byte, 6)
	}
	first := shape.DataPosition(3) * shape.Planes()
	copy(planes[first], "hello,")
	copy(planes[first+1], " world")
	c.Encode(planes)

	clear(planes[first])
	clear(planes[first+1])
	plan, err := c.Plan(codec.Request{Want: []int{first, first + 1}})
	if err != nil {
		log.Fatal(err)
	}
	for _, h := range plan.Helpers() {
		fmt.Println("chunk", h.Position, "gives planes", h.Reads)
	}
	plan.Run(planes)
	fmt.Printf("%s%s\n", planes[first], planes[first+1])
	// Output:
	// chunk 0 gives planes [0]
	// chunk 1 gives planes [0 1]
	// chunk 2 gives planes [0]
	// chunk 4 gives planes [0]
	// chunk 5 gives planes [0 1]
	// chunk 6 gives planes [0]
	// chunk 7 gives planes [0 1]
	// hello, world
}

// Helpers that add up planes beside their disk send less than they read.
func ExampleHelper() {
	shape := codec.Shape{Code: codec.Bandwidth, Groups: 1, Width: 5, Local: 2, Classes: 5}
	c, err := codec.New(shape)
	if err != nil {
		log.Fatal(err)
	}
	stored := make([][]byte, shape.Chunks()*shape.Planes())
	for i := range stored {
		stored[i] = []byte{byte(i)}
	}
	c.Encode(stored)

	request := codec.Request{CanSum: []int{1, 2, 3, 4}}
	received := make([][]byte, len(stored))
	for plane := range shape.Planes() { // of chunk 0
		request.Want, received[plane] = append(request.Want, plane), make([]byte, 1)
	}
	plan, err := c.Plan(request)
	if err != nil {
		log.Fatal(err)
	}
	for _, h := range plan.Helpers() {
		first := h.Position * shape.Planes()
		for _, planes := range h.Sums {
			sum := make([]byte, 1)
			for _, plane := range planes {
				subtle.XORBytes(sum, sum, stored[first+plane])
			}
			received[first+planes[0]] = sum
		}
	}
	plan.Run(received)

	read, sent := plan.Cost()
	fmt.Println("read", read, "planes and sent", sent, "to repair", shape.Planes())
	fmt.Println(bytes.Equal(bytes.Join(received[:shape.Planes()], nil), bytes.Join(stored[:shape.Planes()], nil)))
	// Output:
	// read 128 planes and sent 64 to repair 32
	// true
}

func ExampleShape_Margin() {
	shape := codec.Shape{Code: codec.Access, Groups: 2, Width: 8, Local: 2, Global: 2}
	fmt.Println(shape.Margin(nil))
	fmt.Println(shape.Margin([]int{0, 1, 2, 8, 9, 10}))
	fmt.Println(shape.Margin([]int{0, 1, 2, 3, 4}))
	// Output:
	// 4
	// 0
	// -1
}
