package integration

import (
	"testing"

	"github.com/pmdsfs/pmdsfs/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
