"""What the browser draws, as plain values. The scripts in `static` hand them to Plotly."""
