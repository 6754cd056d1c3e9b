// Package endurance has only tests. They put each protocol through floods and a week of churn, in
// virtual time, and know it only as a mesh.Network.
package endurance
