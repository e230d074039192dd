import type { RpcCall } from './rpc.ts'

const nothing = '00'.repeat(32)

/**
 * Every method of bitcoind that the daemon calls, with parameters that make the call cheap and harmless.
 * That bitcoind then refuses the parameters shows as well as an answer would that the method is allowed.
 */
export const daemonCalls: RpcCall[] = [
  ['estimatesmartfee', [2]],
  ['getbestblockhash'],
  ['getblock', [nothing]],
  ['getblockchaininfo'],
  ['getblockhash', [0]],
  ['getblockheader', [nothing]],
  ['getmempoolentry', [nothing]],
  ['getmempoolinfo'],
  ['getnetworkinfo'],
  ['getrawtransaction', [nothing]],
  ['gettxout', [nothing, 0]],
  ['gettxspendingprevout', [[]]],
  ['scantxoutset', ['status']],
  ['sendrawtransaction', ['']],
  ['submitpackage', [[]]],
]

/** The methods that only checks call. The daemon does its work without them. */
export const checkingMethods = ['getnettotals', 'getzmqnotifications', 'testmempoolaccept']
