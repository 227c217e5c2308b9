package codec

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"
)

// A vector comes from a separate model of the codes. docs/codes.md defines it.
type vector struct {
	Shape
	Data, Planes int
	SHA256       string
	Sent, Read   []int
}

func readVectors(t *testing.T) []vector {
	t.Helper()
	content, err := os.ReadFile("testdata/code-vectors.json")
	if err != nil {
		t.Fatal(err)
	}
	var vectors []vector
	if err := json.Unmarshal(content, &vectors); err != nil || len(vectors) == 0 {
		t.Fatalf("%d vectors: %v", len(vectors), err)
	}
	return vectors
}

func (v vector) encode(t *testing.T) testStripe {
	t.Helper()
	var counter uint32
	return encodeStripe(t, v.Shape, 64, func(plane []byte) {
		for ; len(plane) > 0; counter++ {
			sum := sha256.Sum256(binary.BigEndian.AppendUint32(nil, counter))
			plane = plane[copy(plane, sum[:]):]
		}
	})
}

func TestVectorBytes(t *testing.T) {
	for _, v := range readVectors(t) {
		if v.Shape.Data() != v.Data || v.Shape.Planes() != v.Planes {
			t.Errorf("%v: %d data chunks of %d planes, want %d of %d", v.Shape, v.Shape.Data(), v.Shape.Planes(), v.Data, v.Planes)
		}
		sum := sha256.Sum256(bytes.Join(v.encode(t).planes, nil))
		if got := hex.EncodeToString(sum[:]); got != v.SHA256 {
			t.Errorf("%v: the stripe hashes to %s, want %s", v.Shape, got, v.SHA256)
		}
	}
}

// paperRepair plans the paper's repair of a chunk, whether or not it is the cheapest.
func paperRepair(t *testing.T, c *Codec, position int) (Request, *Plan) {
	t.Helper()
	r := loseChunks(c.shape, position)
	r.CanSum = upTo(c.shape.Chunks())
	p, err := newPlanner(c, r)
	if err != nil {
		t.Fatal(err)
	}
	group, j := position/p.Width, position%p.Width
	if p.Code == Access {
		sys := system{checks: p.views[j%2].of(p.code.local(0)), planes: p.layerPlanes(0, group*p.Width, p.Width)}
		return r, p.assemble([]*solution{p.solve(sys)})
	}
	var solutions []*solution
	for layer := range p.Symbols() {
		if bundle := p.code.bundle(j, layer); bundle[0] == layer {
			solutions = append(solutions, p.solve(p.summedSystem(group, bundle)))
		}
	}
	return r, p.assemble(solutions)
}

func TestVectorRepairCosts(t *testing.T) {
	for _, v := range readVectors(t) {
		stripe := v.encode(t)
		for position := range v.Chunks() {
			r, paper := paperRepair(t, stripe.Codec, position)
			stripe.run(t, r, paper)
			want := cost{sent: v.Sent[position%v.Width], read: v.Read[position%v.Width]}
			if read, sent := paper.Cost(); read != want.read || sent != want.sent {
				t.Errorf("%v, position %d: the paper's repair reads %d and sends %d, want %+v", v.Shape, position, read, sent, want)
			}
			whole := (v.Width - v.Local) * v.Planes
			if decode := (cost{sent: whole, read: whole}); decode.below(want) {
				want = decode
			}
			read, sent := stripe.repair(t, r).Cost()
			if v.Groups == 1 && v.Global > 0 && sent < want.sent {
				continue // a lone group can also use the global checks
			}
			if read != want.read || sent != want.sent {
				t.Errorf("%v, position %d: the plan reads %d and sends %d, want %+v", v.Shape, position, read, sent, want)
			}
		}
	}
}
