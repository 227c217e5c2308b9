package gf

// A Matrix is a dense matrix over the field. Like a slice, a copy shares its
// elements with the original.
type Matrix struct {
	rows, cols int
	elements   []byte // row after row
}

// NewMatrix returns a matrix of zeros. It panics if a size is negative.
func NewMatrix(rows, cols int) Matrix {
	if rows < 0 || cols < 0 {
		panic("gf: a matrix has a negative size")
	}
	return Matrix{rows: rows, cols: cols, elements: make([]byte, rows*cols)}
}

// Rows returns the number of rows.
func (m Matrix) Rows() int { return m.rows }

// Cols returns the number of columns.
func (m Matrix) Cols() int { return m.cols }

// Row returns row i. Writing to it changes the matrix.
func (m Matrix) Row(i int) []byte {
	return m.elements[i*m.cols : (i+1)*m.cols : (i+1)*m.cols]
}

// Reduce brings the first cols columns to reduced row echelon form, in place,
// and returns the column of each leading one, row by row. Their number is the
// rank. The other columns undergo the same row operations, so an identity
// matrix placed there becomes the transformation: the inverse, if there is one.
// It panics unless the matrix has that many columns.
func (m Matrix) Reduce(cols int) (pivots []int) {
	if cols < 0 || cols > m.cols {
		panic("gf: the matrix does not have the columns to reduce")
	}
	pivots = make([]int, 0, min(m.rows, cols))
	unscaled := make([]byte, m.cols)
	for col := 0; col < cols && len(pivots) < m.rows; col++ {
		top := len(pivots)
		found := top
		for found < m.rows && m.Row(found)[col] == 0 {
			found++
		}
		if found == m.rows {
			continue
		}
		pivot := m.Row(top)
		copy(unscaled, m.Row(found))
		copy(m.Row(found), pivot)
		clear(pivot)
		MulAdd(pivot, unscaled, Inv(unscaled[col]))
		for i := range m.rows {
			if row := m.Row(i); i != top && row[col] != 0 {
				MulAdd(row, pivot, row[col])
			}
		}
		pivots = append(pivots, col)
	}
	return pivots
}
