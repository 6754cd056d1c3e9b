package stats

import "slices"

// routineCounters grow on a healthy network. Listing these, not the drops, means that no drop can
// stay hidden because someone forgot it here.
var routineCounters = []string{
	"mac_rx_frames", "mac_tx_frames", "mac_tx_counter_waits", "spinel_port_opened", "store_writes",
	"tun_packets_from_mesh", "tun_packets_to_mesh", "rpl_forwarded", "rpl_multicast_ignored", "rpl_parent_changes",
	"rpl_global_repairs", "rpl_tx_dis", "rpl_tx_dio", "rpl_tx_dao", "rpl_tx_dao_ack", "mhcl_grants", "mhcl_asked_upward", "mhcl_ranges_reclaimed",
	"mhcl_tx_request", "mhcl_tx_request_ack", "mhcl_tx_grant", "mhcl_tx_grant_ack", "mhcl_tx_report", "mhcl_tx_confirm",
	"mle_tx_messages", "mpl_tx_control", "mpl_tx_data", "mpl_rx_duplicate", "thread_address_queries", "thread_csl_frames",
	"thread_dataset_offers", "thread_dataset_pending_applied", "thread_dataset_set_accepted", "thread_forwarded",
	"thread_key_switches", "thread_mesh_forwarded", "thread_multicast_ignored", "thread_netdata_registrations",
	"thread_partition_changes", "thread_polls_received", "thread_polls_sent", "thread_role_changes", "thread_supervision_frames",
	"thread_mlr_sent", "thread_mlr_received",
	"lwmesh_forwarded", "lwmesh_rx_duplicate", "lwmesh_rx_foreign", "pikrit_forwarded", "mqtt_published", "mqtt_commands",
	"mld_tx_query", "mld_tx_report", "mld_tx_done", "multicast_tx_packets", "multicast_rx_duplicate", "multicast_no_listener",
	"lan_multicast_received", "lan_multicast_sent", "lan_mld_reports_sent",
	"commission_joined", "commission_entrusted", "border_agent_connections",
	"lan_advertisements_sent", "lan_solicitations_merged",
	"mdns_rx_messages", "mdns_tx_messages", "srp_updates", "srp_leases_expired", "dns_queries", "dns_forwarded",
	"lan_coap_served", "nat64_packets_from_mesh", "nat64_packets_to_mesh",
}

// IsRoutine reports whether a counter grows on a healthy network. All others count drops and errors.
func IsRoutine(name string) bool { return slices.Contains(routineCounters, name) }
