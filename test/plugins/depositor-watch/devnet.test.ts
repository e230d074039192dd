import { startDevnet } from '../../../devnet/devnet.ts'
import { scratch } from '../../support/scratch.ts'
import { commands } from './commands.ts'
import { recovery } from './recovery/bitcoin-core.ts'
import { wallet } from './signing/wallet.ts'

describe('a depositor on a devnet', () => {
  const shared = {}
  before(async () => {
    shared.devnet = await startDevnet({
      directory: scratch(),
      // Finality is paused for as long as a step takes, which must not count as an outage.
      configure: (config) => void Object.assign(config.ethereum, { max_lag_seconds: 600 }),
    })
  })
  after(() => shared.devnet?.stop())

  describe("with Bitcoin Core's wallet as the only Bitcoin signer", () => wallet(shared))
  describe('at the command line', () => commands(shared))
  // Last, since it stops the nodes.
  describe('with the TO and its own node both gone', () => recovery(shared))
})
