import { startBitcoind } from '../../devnet/bitcoind.ts'
import { stopFollowers } from './bitcoin-follower.ts'
import { startBitcoindProxy } from './bitcoind-proxy.ts'
import { scratch } from './scratch.ts'

/** Gives a suite one bitcoind, and each of its cases a new proxy to it. `use` is handed both before each case. */
export function withProxiedBitcoind(args: string[], use) {
  let bitcoind
  let proxy
  before(async () => {
    bitcoind = await startBitcoind({ directory: scratch(), args })
  })
  beforeEach(async () => {
    proxy = await startBitcoindProxy(bitcoind)
    use({ bitcoind, proxy })
  })
  afterEach(async () => {
    await stopFollowers()
    await proxy.stop()
  })
  after(() => bitcoind.stop())
}
